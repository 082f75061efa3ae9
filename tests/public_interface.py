"""The public interface of the installed stecal, as plain data.

To keep a release's interface for ``test_release.py``, run this with that release installed::

    python tests/public_interface.py > tests/data/interface-VERSION.json
"""

import argparse
import importlib
import inspect
import json
import pkgutil

import stecal
from stecal.cli import _parser, main

# An argument is recorded as its name between two marks: one for its kind, and = for a default.
KIND_MARKS = {
    inspect.Parameter.POSITIONAL_ONLY: "/",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.KEYWORD_ONLY: ":",
    inspect.Parameter.VAR_KEYWORD: "**",
}


def arguments(function):
    """The arguments in order, such as ``["path", "step=", ":threads=", "**options"]``."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # A constant, or an exception with Python's own constructor.
        return []
    return [
        KIND_MARKS[parameter.kind]
        + parameter.name
        + "=" * (parameter.default is not parameter.empty)
        for parameter in parameters
    ]


def public_objects():
    """What ``stecal`` exports, what the modules among that export, and the command's ``main``."""
    exports = [getattr(stecal, name) for name in stecal.__all__]
    modules = [value for value in exports if inspect.ismodule(value)]
    return [
        *exports,
        *(getattr(module, name) for module in modules for name in module.__all__),
        main,
    ]


def exported():
    """Every dotted name under which a module lists a public object in ``__all__``, with it."""
    public = {id(value) for value in public_objects()}
    submodules = [module.name for module in pkgutil.walk_packages(stecal.__path__, "stecal.")]
    for module_name in ["stecal", *(name for name in submodules if "._" not in name)]:
        module = importlib.import_module(module_name)
        for name in getattr(module, "__all__", ()):
            if id(getattr(module, name)) in public:
                yield f"{module_name}.{name}", getattr(module, name)


def members(cls):
    """The public methods, properties and fields that stecal gives a class."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith("stecal")]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def python_interface():
    """The other names of each object, and the arguments of each object and member."""
    aliases, signatures = {}, {}
    for name, value in exported():
        is_defined = inspect.isclass(value) or inspect.isfunction(value)
        home = f"{value.__module__}.{value.__name__}" if is_defined else name
        aliases.setdefault(home, []).extend({name} - {home})
        signatures[home] = arguments(value)
        for member in members(value) if inspect.isclass(value) else ():
            signatures[f"{home}.{member}"] = arguments(getattr(value, member, None))
    return {"aliases": aliases, "arguments": signatures}


def command_line():
    """What each flag and positional argument takes, by such keys as ``"stecal plot --kind"``."""
    flags = {}

    def add(parser, command):
        positionals = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, subparser in action.choices.items():
                    add(subparser, f"{command} {name}")
                continue
            for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
                flags[f"{command} {flag}"] = {
                    "nargs": action.nargs,
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }

    add(_parser(), "stecal")
    return flags


def as_json(sections):
    """JSON with one entry a line."""
    blocks = []
    for title, entries in sections.items():
        lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        blocks.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    return "{\n" + ",\n".join(blocks) + "\n}"


if __name__ == "__main__":
    print(as_json(python_interface() | {"flags": command_line()}))
