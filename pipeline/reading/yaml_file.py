"""Reads a config file. Numbers follow YAML 1.2, so `1e6` is a number and `010` is ten."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from pipeline.reading.text import decode, read_bytes
from samplers import Refusal
from samplers.core.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES

_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")


class _Loader(_Base):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise _fault(f"{key.value} is given twice; keep one", key)
            if key.value == "n" and _THOUSANDS.fullmatch(str(value.value)):
                raise _fault(
                    f"{value.value} may be thousands or a decimal; write it in digits", value
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes text that YAML 1.1, or `_Loader`, would take for something else."""


for _name, _pattern in {
    "null": r"~|null|Null|NULL|None|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,40}",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?|\.inf|\.Inf|\.INF)",
    "merge": r"<<",
}.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def to_yaml(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def read_yaml_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_YAML_BYTES), path).replace("\u00a0", " ")


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_yaml_text(path)
    try:
        _check_size(text, path)
        found = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):  # the parser has a limit of its own, and looks ahead
            raise Refusal(f"{path} is nested past the limit of {MAX_YAML_DEPTH} levels.") from error
        marks = [mark for mark in (error.context_mark, error.problem_mark) if mark]
        lines = " to ".join(dict.fromkeys(str(mark.line + 1) for mark in marks))
        tabs = " Indent with spaces, not tabs." if "\t" in text else ""
        raise Refusal(
            f"{path}, line {lines}: {error.problem}.{tabs} Check the indentation and the brackets, "
            "and put quotes around a formula that holds ': ' or starts with a bracket."
        ) from error
    except (yaml.YAMLError, ValueError) as error:
        raise Refusal(f"{path} is not YAML: {error}") from error
    if not isinstance(found, dict):
        raise Refusal(f"{path}, line 1: it must hold keys with values, such as 'n: 1000'.")
    return found


def _check_size(text: str, path: Path) -> None:
    """Count values and levels as they would be with every alias written out, building nothing."""
    anchors: dict[str, tuple[int, int]] = {}
    open_nodes: list[list[Any]] = []  # anchor, values before it, deepest level within it
    values = 0
    for event in yaml.parse(text, _Loader):
        size, height = int(isinstance(event, yaml.NodeEvent)), 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([event.anchor, values, 0])
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = open_nodes.pop()
            anchors[anchor] = (values - before, height := deepest - len(open_nodes))
        elif isinstance(event, yaml.AliasEvent):
            is_cycle = any(node[0] == event.anchor for node in open_nodes)
            size, height = (
                (1, MAX_YAML_DEPTH) if is_cycle else anchors.get(str(event.anchor), (1, 0))
            )
        values, depth = values + size, len(open_nodes) + height
        if open_nodes:
            open_nodes[-1][2] = max(open_nodes[-1][2], depth)
        if values > MAX_YAML_VALUES or depth > MAX_YAML_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise Refusal(
                f"{path}, line {line}: past the limit of {MAX_YAML_VALUES:,} "
                f"values or {MAX_YAML_DEPTH} levels. Put a long table in a file of its own."
            )


def _fault(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
