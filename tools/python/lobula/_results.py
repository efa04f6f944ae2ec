"""Folders of results, as NumPy arrays."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ._core import InputError

_FORMAT = 1


def _text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _open(path: Path) -> h5py.File:
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(
            f"{path}: {'cannot be read' if path.exists() else 'there is no such file'}"
        ) from error
    if file.attrs.get("format") != _FORMAT or "summary" not in file.attrs:
        raise InputError(f"{path}: is unfinished, of a newer format, or not Lobula's")
    return file


def _read(dataset: h5py.Dataset) -> NDArray[Any]:
    """A dataset of indices into a list of words gives the words."""
    values: NDArray[Any] = dataset[()]
    words = dataset.attrs.get("names")
    if words is None and dataset.name.endswith("/reason"):
        words = dataset.parent.attrs.get("reasons")
    if words is not None:
        values = np.array([_text(word) for word in words])[values.astype(int)]
    return values


class Table(Mapping[str, NDArray[Any]]):
    """Arrays by name, as `table["time_s"]` or `table.time_s`. Each is read when first asked for."""

    def __init__(self, *groups: h5py.Group) -> None:
        self._datasets = {
            name.replace("%2F", "/").replace("%25", "%"): item
            for group in groups
            for name, item in group.items()
            if isinstance(item, h5py.Dataset)
        }
        if "bearing" in self._datasets and "body_from_sensor" in self._datasets["bearing"].parent.attrs:
            self._datasets |= dict.fromkeys(("bearing_camera", "bearing_body"), self._datasets["bearing"])
        self._arrays: dict[str, NDArray[Any]] = {}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._datasets:
            raise KeyError(f"there is no {name}. The arrays are: {', '.join(self)}")
        if name not in self._arrays:
            dataset = self._datasets[name]
            self._arrays[name] = _read(dataset)
            if name == "bearing_body" and dataset.name.endswith("/bearing"):
                body_from_sensor = np.reshape(dataset.parent.attrs["body_from_sensor"], (3, 3))
                self._arrays[name] = self._arrays[name] @ body_from_sensor.T
        return self._arrays[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(error.args[0]) from None

    def __contains__(self, name: object) -> bool:
        return name in self._datasets

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"<Table: {', '.join(f'{name} {list(item.shape)}' for name, item in self._datasets.items())}>"


class _Results:
    def __init__(self, folder: str | os.PathLike[str], name: str) -> None:
        path = Path(folder).absolute()
        self.folder = path.parent if path.is_file() else path
        self.report = self.folder / "report.html"
        # It stays open, so later results in the same folder do not change these.
        self._file = _open(path if path.is_file() else path / name)
        self.summary: dict[str, Any] = json.loads(self._file.attrs["summary"])
        """The content of summary.json."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.folder}>"


class Run(_Results):
    """One flight, from its folder or its run.h5."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder, "run.h5")
        self.metrics: dict[str, dict[str, Any]] = self.summary["estimators"]
        """By estimator, such as `metrics["fused"]["height_rmse_m"]`."""
        self.truth = Table(*([self._file["truth"]] if "truth" in self._file else []))
        """Empty if the source had none."""
        self.estimates = {name: Table(group) for name, group in self._named("estimates")}
        self.maps = {
            name: Table(group["map"])
            for name, group in self._named("estimates")
            if isinstance(group.get("map"), h5py.Group)
        }
        """The cells of the ground, for each estimator that maps it."""
        self.sensors = {name: Table(group) for name, group in self._named("sensors")}
        for name, group in self._named("sensors"):
            if "frames" in group:
                self.sensors[name] = Table(group["frames"])

    def _named(self, parent: str) -> list[tuple[str, h5py.Group]]:
        groups = sorted(self._file.get(parent, {}).values(), key=lambda group: int(group.attrs["index"]))
        return [(_text(group.attrs["name"]), group) for group in groups]


class Study(_Results):
    """Many flights, from the folder of a study or a design."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder, "study.h5")
        self.runs = Table(*(self._file[name] for name in ("runs", "inputs", "metrics") if name in self._file))
        """The columns of runs.csv: `seed`, `status`, each varied key and each `NAME.METRIC`."""
