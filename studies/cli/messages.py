"""The library's messages, reworded to name a command's flags in place of Python's keywords."""

import json
import re
import shlex
from collections.abc import Sequence

import click

_NOT_ENGLISH = ("cov", "delta", "icc", "msm", "reps", "rerandomized", "se", "theta")
_ASKS_FOR = re.compile(
    r"\b(give|set|use|raise|lower|leave out|either|(in place|use) of|place for|goes with) $", re.I
)
_TEXT = r'"(?:[^"\\\n]|\\["\\])*"'
_EXPLICIT = re.compile(
    rf"(?<![\w./\\-])(?P<word>[a-z_]+)=(?P<value>{_TEXT}|\[{_TEXT}(?:, {_TEXT})*\])"
    r"|\bthe option (?P<one>[a-z_]+)|\bthe options (?P<first>[a-z_]+) and (?P<second>[a-z_]+)"
)
_STATES_VALUE = re.compile(r" (=|has|is(?! missing| not given)) ")
_WORD = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)"""  # What is quoted is left as it is.
    r"|Choose from [^.]*"  # So are lists of keys and columns.
    r"|(?<![\w./\\-])(?P<word>[a-z_]+)(?![\w/\\-]|\.\w)(?:=True)?"
)


def as_typed(message: str) -> str:
    """Put the running command's flags in place of their keywords, as --min-delta for min_delta.

    ``sheet="final"``, ``id_column=["site", "id"]`` and ``the option sheet`` are always replaced.
    Elsewhere, a keyword that is also an ordinary word is replaced only where it opens a sentence,
    is asked for, or comes before one of its choices. A word stays if the user typed it as a value,
    such as a column's name, or if the message quotes a value that came from a file and not from
    the flag.
    """
    root = click.get_current_context().find_root()
    arguments = root.meta["arguments"]
    options = _options(root, arguments)
    flags = {str(option.name): max(option.opts, key=len) for option in options}
    typed = {argument.partition("=")[0] for argument in arguments}
    own = set(re.findall(r"(?<![\w./\\-])\w+(?![\w/\\-]|\.\w)", " ".join(arguments[1:])))

    def reworded(match: re.Match[str]) -> str:
        word, before = match["word"], match.string[: match.start()]
        if word not in flags or word in own:
            return match[0]
        if flags[word] not in typed and _STATES_VALUE.match(match.string, match.end()):
            return match[0]
        ordinary = "_" not in word and word not in _NOT_ENGLISH and match[0] == word
        named = not before or before.endswith(". ") or _ASKS_FOR.search(before)
        return flags[word] if named or not ordinary else word

    text = _WORD.sub(reworded, _EXPLICIT.sub(lambda match: _explicit(match, flags), message))
    for option in options:
        flag = flags[str(option.name)]
        # A choice that is only stated may have come from a file, unless the flag was typed.
        if isinstance(option.type, click.Choice) and option.name not in own:
            choices = "|".join(map(re.escape, option.type.choices))
            where = r"(?<![\w-])" if flag in typed else r"(?:(?<=[Uu]se )|(?<=with ))"
            pattern = rf"{where}(?:[Tt]he )?{option.name} (?=(?:{choices})(?![\w-]))"
            text = re.sub(pattern, f"{flag} ", text)
    return type(message)(text)


def _explicit(match: re.Match[str], flags: dict[str, str]) -> str:
    """Write what is plainly a keyword as its flag, with its value as a shell would need it."""
    words = [x for x in match.group("word", "one", "first", "second") if x]
    if not flags.keys() >= set(words):
        return match[0]
    named = " and ".join(flags[word] for word in words)
    if not match["value"]:
        return named
    value = json.loads(match["value"], strict=False)
    values = [value] if isinstance(value, str) else value
    return f"{named} " + shlex.quote(",".join(f'"{x}"' if "," in x else x for x in values))


def _options(root: click.Context, arguments: Sequence[str]) -> list[click.Option]:
    """Return the options of the command that the arguments run."""
    command = root.command
    for argument in arguments:
        if isinstance(command, click.Group):
            command = command.get_command(root, argument) or command
    return [param for param in command.params if isinstance(param, click.Option)]
