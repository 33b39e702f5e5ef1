// The sliders. Every figure is looked up in the page's own data; only a capacity is interpolated.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("explore-data").textContent);
  const { sliders, curves, points } = data;
  const across = sliders[0];
  const inputs = sliders.map((_, place) => byId(`slider-${place}`));
  const boxes = curves.map((_, place) => byId(`predictor-${place}`));
  const FIGURES = ["mean", "p99"];
  const DASHES = ["", "7 4", "2 3", "9 3 2 3", "12 4", "4 4"];
  const NEAREST_POINTS = 8;
  const MARGIN = { left: 52, right: 14, top: 12, bottom: 40 };
  const HEIGHT = 290;

  const FORMAT = new Intl.NumberFormat("en-US", { maximumFractionDigits: 12 });
  const number = (value, digits = 4) => FORMAT.format(Number(value.toPrecision(digits)));
  const colour = (curve) => `var(--colour-${curves.indexOf(curve)})`;
  const stops = () => inputs.map((input) => Number(input.value));
  const chosen = () => curves.filter((_, place) => boxes[place].checked);

  /** A figure along the first slider, with the others where they stand. */
  function line(curve, figure) {
    const [values, lows, highs] = curve.figures[figure];
    const now = stops();
    return across.values.map((x, step) => {
      const at = now.reduce((sum, stop, place) => sum * sliders[place].values.length + (place ? stop : step), 0);
      return values?.[at] == null ? null : { x, value: values[at], low: lows?.[at] ?? null, high: highs?.[at] ?? null };
    });
  }

  /** Where a line first passes the target. Its log is nearly straight against −log(1 − load). */
  function crossing(found, key, target) {
    const [there, back] = across.axis === "rho" && across.values.at(-1) < 1
      ? [(x) => -Math.log(1 - x), (u) => 1 - Math.exp(-u)]
      : [(x) => x, (u) => u];
    const first = found.findIndex((each) => each?.[key] > target);
    const before = first < 0 ? found.findLast((each) => each?.[key]) : found[first - 1];
    const after = found[first];
    if (!before?.[key] || !after) {
      return after ? { text: `below ${number(after.x, 3)}` } : before ? { text: `above ${number(before.x, 3)}` } : null;
    }
    // A third stop bends the line. How far that moves the answer is the doubt in it.
    const through = (known) => back(known.reduce((sum, own) => sum + there(own.x) * known.reduce(
      (weight, other) => (other === own ? weight : (weight * Math.log(target / other[key])) / Math.log(own[key] / other[key])), 1), 0));
    const straight = through([before, after]);
    const thirds = [found[first - 2], found[first + 1]].filter((each) => each?.[key] < before[key] || each?.[key] > after[key]);
    const bent = thirds.map((third) => Math.min(Math.max(through([before, after, third]), before.x), after.x));
    const x = bent.length ? bent.reduce((sum, each) => sum + each) / bent.length : straight;
    const doubt = bent.length ? Math.max(...bent.map((each) => Math.abs(each - straight))) : Math.max(x - before.x, after.x - x);
    const kept = across.axis === "clients" ? Math.floor(x) : x;
    return { x: kept, doubt, text: number(kept, 3) };
  }

  function nearestPoints() {
    const at = stops();
    const distance = (point) =>
      Math.hypot(...sliders.map((slider, place) => (place ? point.coordinates[place] - slider.coordinates[at[place]] : 0)));
    const found = points
      .filter((point) => point.coordinates[0] > -1e-3 && point.coordinates[0] < 1.001)
      .map((point) => ({ ...point, distance: distance(point) }))
      .sort((first, second) => first.distance - second.distance);
    const exact = found.filter((point) => point.distance < 1e-3);
    return (exact.length ? exact : found).slice(0, NEAREST_POINTS * (exact.length ? 3 : 1)).sort((a, b) => a.values[0] - b.values[0]);
  }

  function add(parent, tag, attributes = {}, text = "") {
    const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
    return element;
  }

  function roundTicks(low, high, most) {
    const power = 10 ** Math.floor(Math.log10((high - low) / most));
    const step = [1, 2, 5, 10].map((each) => each * power).find((each) => (high - low) / each <= most);
    return Array.from({ length: most + 2 }, (_, place) => (Math.ceil(low / step - 1e-9) + place) * step).filter((each) => each <= high * (1 + 1e-9));
  }

  function logTicks(low, high) {
    const steps = high > 300 * low ? [1] : [1, 2, 5];
    const powers = Array.from({ length: 40 }, (_, place) => 10 ** (Math.floor(Math.log10(low)) + place));
    return high < 8 * low ? roundTicks(low, high, 6) : powers.flatMap((power) => steps.map((each) => each * power)).filter((each) => each >= low && each <= high);
  }

  function draw(figure, near, target) {
    const svg = byId(`chart-${figure}`);
    const width = svg.parentElement.clientWidth;
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${HEIGHT}`);
    const lines = chosen().map((curve) => [curve, line(curve, figure)]);
    const heights = lines.flatMap(([, found]) => found.flatMap((each) => (each ? [each.value, each.low, each.high] : []))).filter(Boolean);
    if (!heights.length) {
      add(svg, "text", { x: width / 2, y: HEIGHT / 2, "text-anchor": "middle" }, `No chosen predictor gives the ${FIGURES[figure]} here.`);
      return;
    }
    const dots = near.filter((point) => point.figures[figure] > 0);
    heights.push(...dots.map((point) => point.figures[figure]), ...(target ? [target] : []));
    const [low, high] = [Math.min(...heights) / 1.08, Math.max(...heights) * 1.08];
    const [first, last] = [across.values[0], across.values.at(-1)];
    const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
    const x = (value) => MARGIN.left + 8 + ((value - first) / (last - first)) * (right - MARGIN.left - 16);
    const y = (value) => bottom - (Math.log(value / low) / Math.log(high / low)) * (bottom - MARGIN.top);

    for (const tick of logTicks(low, high)) {
      add(svg, "line", { x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick), class: "grid" });
      add(svg, "text", { x: MARGIN.left - 5, y: y(tick) + 4, "text-anchor": "end" }, number(tick));
    }
    roundTicks(first, last, width < 420 ? 5 : 9).forEach((tick) => add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, number(tick)));
    add(svg, "text", { x: (MARGIN.left + right) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, across.label);
    const here = x(across.values[stops()[0]]);
    add(svg, "line", { x1: here, x2: here, y1: MARGIN.top, y2: bottom, class: "here" });

    for (const [curve, found] of lines) {
      // A line breaks where its predictor gives nothing.
      const path = found.map((each, step) => (each ? `${found[step - 1] ? "L" : "M"}${x(each.x)} ${y(each.value)}h0` : "")).join("");
      const band = found.map((each, step) => {
        const before = found[step - 1];
        return each?.low && before?.low ? `M${x(before.x)} ${y(before.low)}V${y(before.high)}L${x(each.x)} ${y(each.high)}V${y(each.low)}Z` : "";
      });
      add(svg, "path", { d: band.join(""), class: "band", style: `fill: ${colour(curve)}` });
      add(svg, "path", { d: path, class: "curve", style: `stroke: ${colour(curve)}`, "stroke-dasharray": DASHES[curves.indexOf(curve)] });
      const capacity = target && crossing(found, "value", target);
      if (capacity?.x) add(svg, "path", { d: `M${x(capacity.x)} ${y(target)}V${bottom}`, class: "capacity", style: `stroke: ${colour(curve)}` });
    }
    if (target) {
      add(svg, "line", { x1: MARGIN.left, x2: right, y1: y(target), y2: y(target), class: "target" });
      add(svg, "text", { x: MARGIN.left + 4, y: y(target) - 5 }, `target ${number(target)}`);
    }
    for (const point of dots) {
      const dot = add(svg, "circle", { cx: x(point.values[0]), cy: y(point.figures[figure]), r: 3.5, class: point.distance < 1e-3 ? "exact" : "near" });
      add(dot, "title", {}, sliders.map((slider, place) => `${slider.label} ${valueText(slider, point.values[place])}`).join(", "));
    }
  }

  function valueText(slider, value) {
    return slider.axis === "family" ? slider.texts[slider.values.indexOf(value)] ?? "other" : number(value);
  }

  function fill(id, rows) {
    const body = byId(id);
    body.replaceChildren();
    rows.forEach((cells) => cells.reduce((row, cell) => add(row, "td", {}, cell).parentElement, add(body, "tr")));
  }

  function capacityText(found, target) {
    const [best, lowest, highest] = ["value", "high", "low"].map((key) => crossing(found, key, target));
    const outward = (end, side) => {
      if (!end.x) return end.text;
      const digit = 10 ** (Math.floor(Math.log10(end.x)) - 2);
      return number(side * Math.ceil((side * end.x + end.doubt) / digit) * digit, 3);
    };
    return !best ? "–" : best.x && lowest && highest ? `${best.text} (${outward(lowest, -1)} to ${outward(highest, 1)})` : best.text;
  }

  function showLegend() {
    byId("legend").replaceChildren();
    for (const curve of chosen()) {
      const entry = add(byId("legend"), "span");
      const sample = entry.appendChild(document.createElementNS(byId("chart-0").namespaceURI, "svg"));
      add(sample, "path", { d: "M0 5H34", class: "curve", style: `stroke: ${colour(curve)}`, "stroke-dasharray": DASHES[curves.indexOf(curve)] });
      entry.append(curve.predictor);
    }
  }

  function showCapacity(flags, targeted, target) {
    const first = chosen().find((curve) => line(curve, targeted).some(Boolean));
    byId("capacity").textContent = first && target ? `Highest ${across.label}: ${capacityText(line(first, targeted), target)}, by ${first.predictor}` : "";
    const question = `--target ${target}${targeted ? " --quantile 0.99" : ""}${across.axis === "clients" ? " --find clients" : ""}`;
    byId("capacity-command").textContent = target ? [data.command.replace("predict", "plan"), ...flags.slice(1), question].join(" ") : "Give a target.";
  }

  function update() {
    const at = stops();
    const now = Object.fromEntries(sliders.map((slider, place) => [slider.axis, slider.values[at[place]]]));
    sliders.forEach((slider, place) => {
      const hasBeta = slider.axis === "arrival_scv" && now.scv + now.arrival_scv > 0;
      const text = slider.texts[at[place]] + (hasBeta ? ` (β = ${number(now.arrival_scv / (now.arrival_scv + now.scv), 2)})` : "");
      byId(`stop-${place}`).textContent = text;
      inputs[place].setAttribute("aria-valuetext", text);
    });
    const targeted = Number(byId("target-figure")?.value);
    const target = byId("target")?.valueAsNumber > 0 ? byId("target").valueAsNumber : null;
    const near = nearestPoints();
    FIGURES.forEach((_, figure) => draw(figure, near, figure === targeted ? target : null));

    const answers = chosen().map((curve) => [curve, FIGURES.map((_, figure) => line(curve, figure)[at[0]])]);
    const shown = (each) => (each ? number(each.value) + (each.low ? ` (${number(each.low)} to ${number(each.high)})` : "") : "–");
    fill("answers", answers.map(([curve, found]) => [
      curve.predictor,
      ...found.map(shown),
      ...(data.tells_capacity ? [target ? capacityText(line(curve, targeted), target) : "–"] : []),
    ]));
    fill("nearest", near.map((point) => [
      ...sliders.map((slider, place) => valueText(slider, point.values[place])),
      ...point.figures.map((each) => (each == null ? "–" : number(each))),
    ]));
    const flags = sliders.map((slider, place) => slider.flag + slider.texts[at[place]]);
    const commands = answers.filter(([, found]) => found.some(Boolean)).map(([curve, found]) =>
      `${data.command} ${flags.join(" ")}${found[1] ? " --quantile 0.99" : ""} --predictor ${curve.predictor}`);
    byId("explore-command").textContent = commands.join("\n") || "No chosen predictor covers this point.";
    showLegend();
    if (data.tells_capacity) showCapacity(flags, targeted, target);
  }

  /** A round target that the first curve crosses, near the load at which the sliders start. */
  function resetTarget() {
    const found = line(chosen()[0] ?? curves[0], Number(byId("target-figure").value)).filter(Boolean);
    byId("target").value = found.length ? Number(found[Math.floor(0.7 * found.length)].value.toPrecision(2)) : "";
  }

  // What the reader set outlasts Back and a reload. Each figure keeps its own target, once one is typed.
  const KEY = `explore ${location.pathname} ${sliders.map((slider) => slider.texts).join(" ")} ${curves.length}`;
  const figureBox = byId("target-figure");
  let targets = {};

  function showTarget() {
    const typed = targets[figureBox.value] ?? Object.values(targets)[0];
    if (typed === undefined) resetTarget();
    else byId("target").value = typed;
  }

  function storage() {
    try {
      return sessionStorage;
    } catch {
      return null; // a browser may refuse it to a local file
    }
  }

  function restore() {
    const kept = JSON.parse(storage()?.getItem(KEY) ?? "{}");
    kept.stops?.forEach((stop, place) => (inputs[place].value = stop));
    kept.checked?.forEach((isChecked, place) => (boxes[place].checked = isChecked));
    targets = kept.targets ?? {};
    if (figureBox) {
      figureBox.value = kept.figure ?? (curves[0].figures[1][0] ? "1" : "0");
      showTarget();
    }
    update();
  }

  byId("explore-panel").hidden = false;
  byId("explore-panel").addEventListener("input", (event) => {
    if (event.target === figureBox) showTarget();
    if (event.target === byId("target")) targets[figureBox.value] = event.target.value;
    storage()?.setItem(KEY, JSON.stringify({ stops: stops(), checked: boxes.map((box) => box.checked), figure: figureBox?.value, targets }));
    update();
  });
  window.addEventListener("resize", update);
  window.addEventListener("pageshow", restore);
  restore();
})();
