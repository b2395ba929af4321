"""``python -m tearless``."""

from tearless.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
