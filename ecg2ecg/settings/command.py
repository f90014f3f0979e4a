"""Hydra's own side of a command: `--cfg`, `--info`, and the folder of the results."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg._workarounds import running_hydra
from ecg2ecg.errors import InputError, warn
from ecg2ecg.settings.composing import with_stored_files
from ecg2ecg.settings.hydra_groups import (
    Tree,
    as_overrides,
    flattened,
    hydra_config,
    hydra_context,
    is_hydras,
    split_overrides,
)
from ecg2ecg.settings.model_keys import REQUIRED


class Command:
    """A call of `fit` or `sweep`, as Hydra sees it. Like Hydra, it passes over the keys that are swept.

    Attributes:
        own, hydras: The overrides of our settings, and those of Hydra's.
    """

    def __init__(
        self, name: str, overrides: Sequence[str], config_dir: Path | None, earlier: Mapping | None = None
    ) -> None:
        self.name, self.config_dir, self.earlier = name, config_dir, earlier
        self.own = [item for item in overrides if not is_hydras(item)]
        self.hydras = [item for item in overrides if is_hydras(item)]
        for key in (item.lstrip("+").partition("=")[0] for item in self.hydras):
            if name == "fit" and key != "hydra.run.dir":
                raise InputError(f"A single fit reads hydra.run.dir, and no {key}. Leave it out, or add -m.")

    def show(self, cfg: str | None, info: str | None, fits: Iterable[Tree]) -> None:
        """Print what `--info` or `--cfg` asks for. `fits` are the settings of each fit."""
        fits = list(fits)  # This checks them.
        if info:
            overrides, stored = self._for_hydra()
            handlers, level = logging.root.handlers[:], logging.root.level
            try:
                with hydra_context(stored):
                    running_hydra().show_info(info, self.name, overrides)
            finally:
                logging.root.handlers, logging.root.level = handlers, level
            return
        hydras = {"hydra": self._hydra_keys()} if cfg in ("hydra", "all") else {}
        trees = [hydras] if cfg == "hydra" else [hydras | fit for fit in fits]
        print(yaml.safe_dump_all(trees, sort_keys=False, allow_unicode=True), end="")

    def folder(self, out: Path | None, fits: Iterable[Tree]) -> Path:
        """Return the folder that `--out` or one of Hydra's keys names, with its references resolved."""
        if out and "${" not in str(out) and not any(".dir=" in item for item in self.hydras):
            return out
        keys = self._hydra_keys()
        kinds = ("run",) if self.name == "fit" else ("sweep", "run")
        named = [keys[kind]["dir"] for kind in kinds if keys[kind]["dir"] != REQUIRED]
        if not (out or named):
            raise InputError("Name a folder for the results, with --out DIR.")
        if out and named:
            warn(f"The results go to --out {out}, and not to Hydra's folder {named[0]}.")
        pattern = str(out or named[0])
        first, *others = fits
        for key, value in flattened(first):
            if f"${{{key}}}" in pattern and any((key, value) not in flattened(other) for other in others):
                raise InputError(
                    f"A sweep has one folder, but its fits differ in {key}. Leave that out of {pattern}."
                )
        try:
            known = first | {"hydra": keys, "out": pattern.replace("${hydra:", "${hydra.")}
            return Path(str(OmegaConf.create(known).out))
        except OmegaConfBaseException as error:
            cause = str(error).splitlines()[0].rstrip(".")
            if any(f"${{{group}." in pattern for group in first):
                raise InputError(
                    f"The folder {pattern} cannot be named: {cause}. --cfg job lists the keys."
                ) from None
            warn(f"The folder is called {pattern}, as written: {cause}.")
            return Path(pattern)

    def _hydra_keys(self) -> Tree:
        keys: Any = OmegaConf.to_container(hydra_config(self.name, *self._for_hydra()).hydra)
        keys["job"]["override_dirname"] = ",".join(sorted(self.own))
        return {key: node for key, node in keys.items() if key not in ("help", "hydra_help")}

    def _for_hydra(self) -> tuple[list[str], dict[str, Tree]]:
        """Return the overrides as Hydra takes them, and the stored files that they choose."""
        groups, forced = dict[str, str](), []
        for override in self.own:
            with suppress(InputError):  # It is swept.
                chosen, values = split_overrides([override], self.config_dir)
                groups |= chosen
                forced += [f"++{override.lstrip('+')}"] if values else []
        groups, stored = with_stored_files(groups, self.earlier)
        # Without Hydra's default folders, one that is set comes from the user.
        return ["~hydra/output", *as_overrides(groups, self.config_dir), *forced, *self.hydras], stored
