"""What every file that users keep has in common: a format's name, a version and a limit of size."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable
from neurochorus.service.core.validation import Checked, explain

Content = TypeVar("Content")
RELEASE = metadata.version("neurochorus")


class NewerVersion(InputError):
    """A later release wrote the file."""


@dataclass(frozen=True)
class StoredFormat:
    name: str
    version: int  # the newest; every earlier one stays readable
    noun: str = "file"  # as in "not a maps file"
    remedy: str = ""
    megabytes: int = 1

    def document(self, **fields: Any) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, **fields}

    def refuse_newer(self, version: object) -> None:
        if type(version) is int and version > self.version:
            raise NewerVersion(
                f"The {self.noun} has version {version}, and this neurochorus reads up to {self.version}. "
                "Upgrade neurochorus."
            )

    def check(self, document: object, model: type[Checked]) -> Checked:
        """The document as ``model``, if its format and version are ones that we read.

        A model that needs the version declares it as a field.
        """
        if not isinstance(document, dict) or document.get("format") != self.name:
            raise InputError(f"It is not a {self.noun}: its format is not {self.name!r}. {self.remedy}")
        if type(version := document.get("version")) is not int or version < 1:
            found = printable(repr(version), 20)
            raise InputError(f"The {self.noun} has no valid version (found {found}). {self.remedy}")
        self.refuse_newer(version)
        header = {"format", "version"} - model.model_fields.keys()
        try:
            return model.model_validate({key: value for key, value in document.items() if key not in header})
        except ValidationError as error:
            problem = explain(error.errors())[0].rstrip(".")
            raise InputError(f"The {self.noun} is damaged at {problem}. {self.remedy}") from None

    def read(self, path: Path, from_document: Callable[[object], Content]) -> Content:
        limit = self.megabytes * 1_000_000
        try:
            with path.open("rb") as file:
                content = file.read(limit + 1)
            if len(content) > limit:
                raise InputError(
                    f"It is larger than {self.megabytes} MB, which no {self.noun} is. {self.remedy}"
                )
            return from_document(json.loads(content))
        except OSError as error:
            remedy = self.remedy if path.is_dir() else "Check the path."
            raise InputError(
                f"Cannot read the {self.noun} {str(path)!r}: {error.strerror}. {remedy}"
            ) from None
        except InputError as error:
            raise InputError(f"Cannot use {str(path)!r}. {error}") from None
        except (ValueError, RecursionError) as error:
            where = f" ({error})" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"Cannot use {str(path)!r}. It is not JSON{where}. {self.remedy}") from None


def write_json(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    path.write_text(json.dumps(content, indent=indent, allow_nan=False), "utf-8")
