"""The results of a sweep on disk: one line each, safe against being killed at any moment."""

import json
import os
from pathlib import Path
from typing import Any

from septa.compare._reports.document import as_json
from septa.compare._sweeps.build import BUILD
from septa.io._values.files import write_files
from septa.model._basics.errors import InputError, warn

FORMAT_VERSION = 1
Record = dict[str, Any]


class Journal:
    """`recipe` says what decides each case. A folder holds the results of one recipe only."""

    def __init__(self, folder: Path, recipe: dict[str, Any]) -> None:
        self._path, manifest = folder / "results.jsonl", folder / "sweep.json"
        wanted = as_json({"format_version": FORMAT_VERSION, **recipe})
        if manifest.exists():
            found, asked = self._parse(manifest.read_bytes()) or {}, json.loads(wanted)
            if differing := [key for key in asked if found.get(key) != asked[key]]:
                raise InputError(
                    f"{folder} holds another sweep, which differs in {', '.join(differing)}: "
                    "repeat its options to resume it, or choose another folder"
                )
            if found.get("septa", BUILD) != BUILD:
                warn(
                    f"{folder} was begun with septa {found['septa']}, and goes on with "
                    f"{BUILD}; each result says which made it"
                )
        elif self._path.exists():
            raise InputError(f"{self._path} belongs to no sweep.json: choose another folder")
        else:
            write_files(folder, {manifest.name: as_json({**json.loads(wanted), "septa": BUILD})})
        # A kill can leave half a line, whose case is simply run again.
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        records = (record for record in map(self._parse, lines) if record and "index" in record)
        self.records: dict[int, Record] = {record["index"]: record for record in records}
        self.tidy()

    @staticmethod
    def _parse(text: bytes) -> Record | None:
        try:
            record = json.loads(text)
        except ValueError:
            return None
        return record if isinstance(record, dict) else None

    def add(self, record: Record) -> None:
        line = as_json(record, indent=None)
        with self._path.open("a", encoding="utf-8") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self.records[record["index"]] = json.loads(line)

    def tidy(self) -> None:
        """Put the lines in order, so that the file does not depend on who finished first."""
        lines = (as_json(self.records[index], indent=None) for index in sorted(self.records))
        write_files(self._path.parent, {self._path.name: "".join(lines)})
