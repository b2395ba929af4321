"""The steady solve: specifications checked, a start found, all equations solved at once, the answer audited."""
