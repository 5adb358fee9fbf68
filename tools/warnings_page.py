"""Write the manual's tables of warnings: `python -m tools.warnings_page [--check]`."""

import argparse
import sys

from testbed.warning_tables import PAGE, declarations, renewed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only fail if the page is out of date")
    arguments, page = parser.parse_args(), PAGE.read_text(encoding="utf-8")
    text = renewed(page, declarations())
    if not arguments.check:
        PAGE.write_text(text, encoding="utf-8")
    elif text != page:
        sys.exit(f"{PAGE.name} is out of date. Run `python -m tools.warnings_page`.")


if __name__ == "__main__":
    main()
