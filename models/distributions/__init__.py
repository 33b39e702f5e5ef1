"""Laws of times: the families, those made from measurements and summaries, and the pieces that all are built of."""
