"""The rows that a user adds to a study, and the rows that stand beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from netsim import InputError, plugins
from scenarios.studies.study import Row, Study


def own_rows(
    study: Study,
    policies: Sequence[str],
    options: Mapping[str, Any],
    settings: Mapping[str, Any],
    labels: Sequence[str] = (),
) -> list[Row]:
    """A row for each of a user's policies, or one under the study's own, with these options and keys."""
    for key in settings:
        if key.partition(".")[0] not in study.settable:
            allowed = f"--set for {', '.join(study.settable)}; or " if study.settable else ""
            raise InputError(
                f"Study {study.name!r} cannot set {key}, as every row must meet the same benchmark. "
                f"Use {allowed}--policy."
            )
    if options and not policies:
        raise InputError("--option is for your own row. Name its policy with --policy.")
    for key in options:
        if not any(plugins.accepts(policy, key) for policy in policies):
            raise InputError(f"No policy that was given has the option {key!r}. Remove it.")
    rows = []
    for policy in dict.fromkeys(policies):
        taken = {key: value for key, value in options.items() if plugins.accepts(policy, key)}
        name = _name([policy], taken | dict(settings))
        rows.append(Row(name, {"policy": policy, "options": taken, **settings}))
    if settings and not rows:
        rows.append(Row(_name([], settings), settings))
    return _labelled(study, rows, labels) if labels else rows


def published_only(study: Study) -> list[Row]:
    """The study's rows that have published figures, to be shown and not run."""
    return [
        replace(row, keys=None, note="Not run here." if row.keys is not None else row.note)
        for row in study.rows
        if any(column.endswith("_published") for figures in row.published.values() for column in figures)
    ]


def _name(words: list[str], values: Mapping[str, Any]) -> str:
    return "yours: " + ", ".join([*words, *(f"{key}={value}" for key, value in values.items())])


def _labelled(study: Study, rows: Sequence[Row], labels: Sequence[str]) -> list[Row]:
    if len(labels) != len(rows):
        raise InputError(
            f"--label is given {len(labels)} time(s), and --policy and --set make {len(rows)} row(s). "
            "Give one label for each row of your own, in the same order."
        )
    names = [row.name for row in study.rows]
    for label in labels:
        if not (label[:1].isalnum() and label.isprintable()):  # a spreadsheet would read "=" as a formula
            raise InputError(f"--label is {label!r}. Give one line that begins with a letter or a digit.")
        if label in names:
            raise InputError(f"--label is {label!r}, which is the name of another row. Choose another.")
        names.append(label)
    return [replace(row, name=label) for row, label in zip(rows, labels, strict=True)]
