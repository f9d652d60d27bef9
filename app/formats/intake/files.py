"""A zip archive of several files that form one tensor."""

from collections.abc import Callable
from dataclasses import replace
from zipfile import ZipFile

from app.formats.intake import archive
from app.formats.intake.detect import extracted, unpacked
from app.formats.intake.source import Source
from app.formats.labelled.stack import Stack
from tensorfill.reading.dims import renamed
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Dim, LabelledTensor, Reading

# A file of an archive may take as long as this many bytes, however small it is packed.
WORK_A_FILE = 50_000
_SHARED = {"format", "variable", "variables", "decimal", "date_order"}


class Files:
    def __init__(self, source: Source, read: Callable[[Source], LabelledTensor]) -> None:
        self._options, self._read = source.options, read
        self._names = list(unpacked(source).members)
        self._dims_rename = False
        self.sources: dict[str, Source] = {}
        self._tensors: dict[str, LabelledTensor] = {}
        with ZipFile(source.path) as file:
            for number, name in enumerate(self._names):
                scratch = source.scratch / f"member-{number}"
                scratch.mkdir()
                self._add(name, extracted(file, name, replace(source, scratch=scratch)))
        samples = Dim(name=archive.SAMPLE, labels=archive.sample_names(self._names))
        self.stack = Stack(self._tensors, samples, "variable", source.limits)

    def _add(self, name: str, source: Source) -> None:
        options = self._options.model_copy(update={"dims": None} if self._dims_rename else {})
        self.sources[name] = replace(source, options=options, warnings=[])
        try:
            self._tensors[name] = self._read(self.sources[name])
        except FormatError as error:
            # `dims` that do not fit the first file are names for the modes of the whole.
            if options.dims is not None and error.option == "dims" and not self._tensors:
                self._dims_rename = True
                return self._add(name, source)
            raise type(error)(
                f"In {quote(name)}: {error} To read one file of the archive alone, name it with "
                "`variable`.",
                option=error.option or "variable",
                candidates=error.candidates if error.option else self._names,
            ) from None

    def tensor(self) -> LabelledTensor:
        shared = self._tensors[self._names[0]].reading.model_dump(include=_SHARED)
        reading = Reading(**shared, files=self._names, candidates={"variable": self._names})
        tensor = self.stack.tensor(reading)
        if not self._dims_rename:
            return tensor
        # They may leave out the mode of the samples.
        skipped = len(self._options.dim_names or ()) == len(tensor.dims) - 1
        named = renamed(tensor.dims[skipped:], self._options)
        return replace(tensor, dims=[*tensor.dims[:skipped], *named])
