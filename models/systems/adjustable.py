"""The one method that sets any named number of a system."""

import pkgutil
from collections.abc import Mapping
from typing import Any, Self


class Adjustable:
    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """The same system with some numbers changed, as ``--set`` changes them.

        Args:
            settings: Maps names such as ``rate``, ``k``, ``servers.db.concurrency``, ``calls.db.timeout`` and
                ``schedule.0.rate`` to their values. A time or a rate may have a unit.

        Returns:
            The new system. It has the same arrival rate, unless that is set too.

        Example:
            >>> from forkcal.models import read_system
            >>> read_system("example:sharded_search").with_settings({"k": 8, "rate": "50/s"}).k
            8
        """
        # The table of names knows every kind of system, so it can only be looked up once they all exist.
        return pkgutil.resolve_name(f"{__package__}.parameters:with_settings")(self, settings)
