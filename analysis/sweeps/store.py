"""A sweep's folder. Each finished run is one file in `runs/`, which appears whole or not at all.

runs/STUDY/           the inputs that the runs share, as a study folder
runs/STUDY-RUN.npz    one run; STUDY and RUN are digests of its inputs
runs/lock             held by the sweep that is writing here
"""

import os
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import locket

from analysis.clearing.run import market_study
from analysis.sweeps.measures import Record
from analysis.sweeps.plan import run_inputs
from analysis.sweeps.runs import read_about, read_tables
from cases.errors import InputError
from cases.results.folders import check_replaceable
from cases.results.result import Result
from cases.study import build_study
from cases.study.inputs import Inputs, gather

_DAMAGE = (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._runs = folder / "runs"
        self._partial = self._runs / "partial"

    @contextmanager
    def claimed(self, study: str, base: Inputs) -> Iterator[None]:
        """Hold the folder for one sweep. The system lets go of it if the process dies."""
        if not (self._runs / "lock").is_file():
            check_replaceable(self.folder)
            if (self.folder / "summary.json").exists():
                raise InputError(
                    f"{self.folder}: it holds another kind of result; choose another --out"
                )
        lock = locket.lock_file(str(self._runs / "lock"), timeout=0)
        with self._writing():
            self._runs.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except locket.LockError:
                raise InputError(
                    f"{self.folder}: another sweep is writing here; wait, or choose another --out"
                ) from None
        try:
            with self._writing():
                shutil.rmtree(self._partial, ignore_errors=True)
                self._partial.mkdir()
                if not (self._runs / study).exists():
                    base.write(self._partial / study)
                    (self._partial / study).rename(self._runs / study)
            yield
        finally:
            shutil.rmtree(self._partial, ignore_errors=True)
            lock.release()

    def record(self, key: str) -> Record | None:
        """None if the run is not stored, or its file is damaged: it is then solved again."""
        try:
            found: Record = read_about(self._runs / f"{key}.npz")["record"]
        except _DAMAGE:
            return None
        return found

    def put(self, key: str, packed: bytes) -> None:
        with self._writing():
            with (self._partial / key).open("wb") as file:
                file.write(packed)
                file.flush()
                os.fsync(file.fileno())
            (self._partial / key).replace(self._runs / f"{key}.npz")

    def publish(self, result: Result, report: str | None) -> None:
        """Write the tables beside the runs. The summary, which makes them a result, comes last."""
        new = self._partial / "result"
        with self._writing():
            new.mkdir()
            result.write(new, report)
            for stale in ("summary.json", "report.html"):
                (self.folder / stale).unlink(missing_ok=True)
            if (self.folder / "study").exists():
                self._retire(self.folder / "study", new / "study")
            for path in sorted(new.iterdir(), key=lambda path: path.name == "summary.json"):
                path.replace(self.folder / path.name)

    def load(self, key: str) -> Result:
        path = self._runs / f"{Path(key).name}.npz"
        try:
            about, tables = read_about(path), read_tables(path)
        except FileNotFoundError:
            raise InputError(f"{path}: no such run is stored") from None
        except _DAMAGE:
            raise InputError(
                f"{path}: the file is damaged; delete it and run the sweep again"
            ) from None
        stored = gather(self._runs / key.split("-")[0])
        base = replace(build_study(stored).inputs, name=about["summary"]["study"])
        inputs, digest = (
            market_study(run_inputs(base, about["run"])).inputs,
            about["summary"].pop("digest", None),
        )
        return Result(about["summary"], tables, inputs, digest=digest)

    def _retire(self, old: Path, new: Path) -> None:
        """Drop the earlier study, but carry over any file that a user has put there."""
        for path in old.iterdir():
            if path.suffix not in (".csv", ".m", ".toml"):
                path.replace(new / path.name)
        old.replace(self._partial / "old")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot write: {error.strerror}. The runs stored so far are whole; "
                "mend that, and the same command goes on from them"
            ) from None
