"""A run folder's record of its policies' data files, so that a resumed run never mixes two models' episodes."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

from ucsim.errors import CaseWarning, InputError
from ucsim.policies.plugins.by_name import NamedRecipe

PolicyData = dict[str, dict[str, dict[str, str]]]
"""Digests by policy, then by `named` or `others`, then by path from the policy's folder."""


def policy_data(recipes: Mapping[str, object], outputs: Iterable[str | os.PathLike[str] | None]) -> PolicyData:
    """Digest the files that each policy may read, leaving out `outputs`, which the run itself writes."""
    written = [Path(output).resolve() for output in outputs if output]
    record: PolicyData = {}
    for name, recipe in recipes.items():
        if isinstance(recipe, NamedRecipe):
            files = recipe.data_files()
            record[name] = {"named": {}, "others": {}}
            named = set(files.named)
            for file, digest in files.digests().items():
                if not any(file.is_relative_to(output) for output in written):
                    record[name]["named" if file in named else "others"][os.path.relpath(file, recipe.folder)] = digest
    return record


def check_unchanged(folder: Path, stored: PolicyData, current: PolicyData) -> None:
    """A changed file that the policy names is an error. Any other change may be harmless, so it is a warning."""
    for name in current.keys() & stored.keys():
        then, now = (record[name]["named"] | record[name]["others"] for record in (stored, current))
        named = stored[name]["named"].keys() | current[name]["named"].keys()
        changed = {file for file in then.keys() & now.keys() if then[file] != now[file]}
        if certain := sorted(changed & named):
            raise InputError(
                f"{folder}: holds a run of {name} with another {', '.join(certain)}; "
                "restore that, or choose another folder"
            )
        if doubtful := sorted(changed | (named - (then.keys() & now.keys()))):
            message = (
                f"{folder}: {', '.join(doubtful)} changed since this run began; "
                f"if {name} reads that, choose another folder"
            )
            warnings.warn(message, CaseWarning, stacklevel=2)
