"""The `files.*` keys: how the files are written, where they do not show it themselves."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.readers.cells import dates


@dataclass(frozen=True)
class FileOptions:
    """`columns` maps a file's header to one of ours. `ignore` lists headers to pass over in silence."""

    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None
    ignore: Sequence[str] | str | None = None

    def __post_init__(self) -> None:
        for key, options in {"decimal": ("point", "comma"), "date_order": dates.ORDERS}.items():
            if getattr(self, key) is not None:
                checks.choice(f"files.{key}", getattr(self, key), options)
        try:
            codecs.getincrementaldecoder("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError):
            raise InputError("files.encoding", f"{self.encoding!r} is unknown. Give one such as cp1251.") from None
        if not isinstance(self.columns, Mapping | None):
            raise InputError("files.columns", "give the file's header and ours, as 'files.columns={Lots:quantity}'.")
        ignore = self.ignore if isinstance(self.ignore, list | tuple) else [self.ignore] * (self.ignore is not None)
        checks.settle(self, ignore=tuple(map(str, ignore)))
