"""Commands whose flags, ``--help`` and error messages come from the options' declarations."""

import shlex
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from smartsim.errors import as_python, spelt_as
from smartsim.options import values
from smartsim.options.option import Option, Section
from studies.cli import lists

_PARSERS: dict[type, tuple[Callable[[str], Any], str]] = {
    values.Number: (float, ""),
    values.Whole: (int, ""),
    values.Numbers: (lists.numbers, "LIST"),
    values.NamedNumbers: (lists.named_numbers, "LIST"),
    values.Names: (lists.names, "NAMES"),
    values.KeyedNumbers: (lists.keyed_numbers, "NAME=LIST"),
}
"""What turns a flag's text into a value, and its name in help. The option then checks limits."""


class Flag(click.Option):
    """The flag of one declared option."""

    def __init__(self, option: Option) -> None:
        self.option = option
        text = option.help
        if option.shown_default:
            text += f"  [default: {option.shown_default}]"
        parser, metavar = _PARSERS.get(type(option.type), (None, ""))
        super().__init__(
            [f"{option.flag}/{option.opposite}" if option.opposite else option.flag, option.name],
            type=click.Choice(option.choices) if option.choices else parser,
            is_flag=isinstance(option.type, values.Switch) or None,
            multiple=option.repeatable,
            required=option.required,
            metavar=option.metavar or metavar or None,
            help=text,
        )

    def with_value(self, value: object) -> str:
        """Write the flag with a keyword's value, as a shell needs it."""
        flag = self.option.flag
        if value is None or value is True:
            return flag
        if value is False and self.option.opposite:
            return self.option.opposite
        listed = self.multiple and isinstance(value, list | tuple)
        given: Any = value if listed else [value]
        return " ".join(f"{flag} {shlex.quote(_typed(one))}" for one in given)


class Command(click.Command):
    """A command whose function gets only the flags that were typed, checked.

    The library's own defaults therefore apply, and so do a design's settings.
    """

    @property
    def flags(self) -> dict[str, Flag]:
        return {one.option.name: one for one in self.params if isinstance(one, Flag)}

    def spell(self, name: str, value: object) -> str:
        """Name a keyword by its flag, if this command has one, and a key by a flag that set it."""
        typed = click.get_current_context().params
        by_key = {one.option.key: one for word, one in self.flags.items() if word in typed}
        flag = (by_key | self.flags).get(name)
        return flag.with_value(value) if flag else as_python(name, value)

    def invoke(self, ctx: click.Context) -> Any:
        with spelt_as(self.spell):
            for name, flag in self.flags.items():
                value = ctx.params.pop(name)
                if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE:
                    ctx.params[name] = flag.option.check(value)
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the flags under their sections' headings."""
        rows: dict[Section, list[tuple[str, str]]] = {section: [] for section in Section}
        for parameter in self.get_params(ctx):
            section = parameter.option.section if isinstance(parameter, Flag) else Section.OUTPUT
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                rows[section].append(row)
        for section, some in rows.items():
            if some:
                with formatter.section(section.value):
                    formatter.write_dl(some, col_max=24)


def declared(*options: Option) -> Callable[[Callable[..., Any]], Command]:
    """Return a decorator that makes a function a command, with a flag for each option."""
    return click.command(cls=Command, params=[Flag(option) for option in options])


def _typed(value: object) -> str:
    """Write a value as a flag takes it. In a list, a name with a comma needs quotes."""
    if not isinstance(value, list | tuple):
        return str(value)
    return ",".join(f'"{item}"' if "," in str(item) else str(item) for item in value)
