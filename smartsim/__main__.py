"""Where the ``smartsim`` command and ``python -m smartsim`` start."""

import sys

from smartsim.face import refuse_shadows


def main() -> None:
    try:
        refuse_shadows("studies")
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)

    from studies import cli

    cli.main(prog_name="smartsim")


if __name__ == "__main__":
    main()
