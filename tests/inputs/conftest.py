import tomllib

import pytest

from farm.errors import InputError
from farm.inputs.assemble import DataSettings, Reader


class Desk:
    """Saves tables in a folder and reads them as a grid would. `reader` is the last one used."""

    def __init__(self, folder):
        self.folder = folder

    def save(self, name, content):
        """Text is saved as UTF-8, with ' / ' for a line end."""
        raw = content if isinstance(content, bytes) else content.replace(" / ", "\n").encode()
        (self.folder / name).write_bytes(raw)
        return name

    def read(self, catch, index=None, se=None, **settings):
        """A stock from tables given by their content, or as a dict by their source."""
        for key, given in (("catch", catch), ("index", index), ("index_se", se)):
            if given is not None:
                settings[key] = given if isinstance(given, dict) else self.save(f"{key}.csv", given)
        self.reader = Reader(self.folder)
        return self.reader.stock(DataSettings.read(settings))

    def refusal(self, *tables, **settings):
        with pytest.raises(InputError) as caught:
            self.read(*tables, **settings)
        return str(caught.value)

    def offered(self, *tables, **settings):
        """The settings in each line that a refusal offers."""
        return [tomllib.loads(line) for line in self.refusal(*tables, **settings).split("\n")[1:]]

    @property
    def notes(self):
        return "\n".join(self.reader.notes)

    @staticmethod
    def table(separator=",", first=2001, **columns):
        """A wide table. A column is a string of cells, where _ is a blank."""
        cells = [[c.strip("_") for c in column.split()] for column in columns.values()]
        rows = [[str(first + i), *row] for i, row in enumerate(zip(*cells, strict=True))]
        return "".join(separator.join(row) + "\n" for row in [["year", *columns], *rows])


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
