"""``save`` and ``load``."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

from skopf import __version__
from skopf._atomic import replacing
from skopf._limits import check_file_size
from skopf.persistence.archive import DOCUMENT, Archive, Section, TooLargeError, write_archive
from skopf.persistence.estimators import read_estimator, write_estimator

FORMAT, FORMAT_VERSION = "skopf-model", 3
# What zipfile, json, NumPy and skopf's own checks raise for bytes that make no sense.
_SIGNS_OF_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError),
    *(ValueError, TypeError, OverflowError),
)


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to a model file, which holds data and no code.

    The file holds the estimator as it was fitted, whatever ``set_params`` did later, with every
    default price filled in. ``callbacks``, ``device``, ``n_jobs`` and ``verbose`` are left out.

    Parameters
    ----------
    estimator : fitted estimator
        A :class:`TwoStageDCOPFRegressor`, :class:`AffinePolicyRegressor`, :class:`SAASolver`,
        :class:`FixedMarginDispatch` or :class:`QuantileMarginDispatch`.
    path : str or path-like
        Usually named ``*.skopf``. If writing fails, an earlier file there stays whole.

    Raises
    ------
    TypeError
        For a pipeline, a search, or an estimator, problem or error model of your own class.
    sklearn.exceptions.NotFittedError
        If the estimator is not fitted.

    Warns
    -----
    DataWarning
        If a parameter that ``predict`` reads has changed since ``fit``.
    """
    if isinstance(estimator, str | os.PathLike):
        raise TypeError("save takes the estimator first, then the path.")
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "skopf_version": __version__}
    sections = write_estimator(estimator)
    with replacing(path) as file:
        write_archive(file, header | sections)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model file. No code in it is run, as it holds none.

    Parameters
    ----------
    path : str or path-like
        A file that :func:`save` wrote, in this version of skopf or an earlier one.

    Returns
    -------
    estimator
        Fitted, and on the CPU. It predicts, scores and warns as the saved one did.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is not a model file, is damaged or too large, or is in a newer format.
    """
    source = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for an unknown user)
    check_file_size(source)
    foreign = ValueError(f"{source} is not a skopf model file.")
    if not source.is_file():
        raise foreign
    with source.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise foreign
        with _reporting_damage(source):
            members = zipfile.ZipFile(file)
        if DOCUMENT not in members.namelist():
            raise foreign
        with _reporting_damage(source):
            archive = Archive(members)
            fields = archive.document()
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise foreign
        root = Section(fields, archive)
        with _reporting_damage(source):
            version = archive.version = root.value("format_version", int)
            if version < 1:
                raise root.fault("format_version", "is not positive")
            if version <= FORMAT_VERSION:
                return read_estimator(root)
    raise ValueError(
        f"{source} is in model format {version}, and skopf {__version__} reads formats up to "
        f"{FORMAT_VERSION}. Upgrade skopf."
    )


@contextmanager
def _reporting_damage(source: Path) -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise ValueError(f"{source} is too large. {error}") from None
    except _SIGNS_OF_DAMAGE as error:
        cause = str(error).rstrip(".")
        if isinstance(error, EOFError) or cause == "File is not a zip file":
            cause = "its end is missing"
        raise ValueError(f"{source} is damaged: {cause}.") from error
