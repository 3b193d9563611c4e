"""A function of the user's own: named as FILE.py:FUNCTION, or given as an object.

Nothing of it runs before it is loaded, which only the process that is to call it does. A run folder keeps
its `label`, never a way to load it, so opening someone's run cannot run their code.
"""

import hashlib
import sys
import threading
import types
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.files.findings import suggestion

_REDIRECTING = threading.RLock()  # threads that overlapped would leave the output redirected for good
_MODULE_PREFIX = "tieline_own_"  # of a user's file, once loaded


class OwnCodeError(InputError):
    """A mistake in the user's function, with their file and line."""


@dataclass(frozen=True)
class OwnFunction:
    flag: str  # the option that gave it, for messages
    label: str  # "cap.py:limit", without folders
    path: str = ""  # of the user's file, or of the pickle that carries the object to a child process
    name: str = ""  # in that file; none for a pickle
    function: Callable[..., Any] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, given: object, flag: str) -> "OwnFunction":
        if isinstance(given, cls):
            return given
        if callable(given):
            named = getattr(given, "func", given)  # through functools.partial
            return cls(flag, f"python:{getattr(named, '__name__', type(named).__name__)}", function=given)
        file, _, name = given.rpartition(":") if isinstance(given, str) else ("", "", "")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(f"{flag} takes a function or FILE.py:FUNCTION, not {given!r}")
        path = Path(file).expanduser()
        if not path.is_file():
            raise InputError(f"{flag}: there is no file {file}")
        return cls(flag, f"{path.name}:{name}", str(path.resolve()), name)

    def for_child(self, private_folder: Path) -> dict[str, str]:
        """As JSON, from which `OwnFunction(**that)` is made in a process that this one has started."""
        path = self.path
        if self.function is not None:
            import pickle

            module = getattr(getattr(self.function, "func", self.function), "__module__", None)
            if str(module).startswith(_MODULE_PREFIX):  # which no other process could import
                raise InputError('loading this file starts a run; put that under if __name__ == "__main__":')
            pickled = pickle.dumps((sys.path, self._pickled()))
            path = str(private_folder / f"{uuid.uuid4().hex}.pickle")
            Path(path).write_bytes(pickled)
        return {"flag": self.flag, "label": self.label, "path": path, "name": self.name}

    def digest(self) -> str:
        """Changes with its file, or with an object's code and the values that it has captured."""
        if self.function is None:
            return hashlib.sha256(Path(self.path).read_bytes()).hexdigest()
        # A function of an importable module is pickled as its name alone.
        source = getattr(getattr(self.function, "__code__", None), "co_filename", "")
        by_name = getattr(self.function, "__module__", "__main__") != "__main__" and Path(source).is_file()
        return hashlib.sha256(self._pickled() + (Path(source).read_bytes() if by_name else b"")).hexdigest()

    def _pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.function))
        except Exception as error:
            raise InputError(
                f"{self.flag}: {self.label} uses something that cannot be copied to another process "
                f"({error}); make that inside the function"
            ) from None

    def load_function(self) -> Callable[[Any], Any]:
        """Runs the user's file. Whatever the function raises comes out as an `OwnCodeError`."""
        function = self._load()

        def blamed(argument: Any) -> Any:
            with self._blaming():
                return function(argument)

        return blamed

    def load_generator(self) -> Callable[[Any], Generator[Any, Any, Any]]:
        """The same for a generator function, or a function that returns a generator."""
        function = self._load()

        def blamed(argument: Any) -> Generator[Any, Any, Any]:
            with self._blaming():
                if not isinstance(generator := function(argument), Generator):
                    raise InputError("it must yield its questions, as in `flows = yield table.ask_iso(...)`")
            resume: Callable[[Any], Any] = generator.send
            given = None
            while True:  # not `yield from`, which would leave the output redirected between the steps
                with self._blaming():
                    try:
                        yielded = resume(given)
                    except StopIteration as end:
                        return end.value
                try:
                    resume, given = generator.send, (yield yielded)
                except InputError as mistake:
                    resume, given = generator.throw, mistake

        return blamed

    def _load(self) -> Callable[..., Any]:
        if self.function is not None:
            return self.function
        with self._blaming():
            found: Callable[..., Any] = self._from_file() if self.name else self._from_pickle()
        return found

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            with _REDIRECTING, redirect_stdout(sys.stderr):  # what it prints must not spoil --json
                yield
        except OwnCodeError:
            raise
        except (Exception, SystemExit) as error:
            raise OwnCodeError(f"{self.flag} {self.label}: {_describe(error)}") from error

    def _from_file(self) -> Any:
        path = Path(self.path)
        module = types.ModuleType(f"{_MODULE_PREFIX}{uuid.uuid4().hex}")
        module.__file__ = self.path
        sys.modules[module.__name__] = module  # dataclasses look their module up
        _extend_search_path([str(path.parent)])
        exec(compile(path.read_bytes(), self.path, "exec", dont_inherit=True), vars(module))
        if not callable(found := getattr(module, self.name, None)):
            others = [name for name, value in vars(module).items() if callable(value)]
            raise OwnCodeError(
                f"{self.flag}: {path} has no function {self.name}{suggestion(self.name, others)}"
            )
        return found

    def _from_pickle(self) -> Any:
        import pickle

        folders, pickled = pickle.loads(Path(self.path).read_bytes())
        _extend_search_path(folders)
        return pickle.loads(pickled)


def _extend_search_path(folders: list[str]) -> None:
    """At its end, so that the user's modules are found but none stands in for ours."""
    sys.path += [folder for folder in folders if folder not in sys.path]


def _describe(error: BaseException) -> str:
    import traceback

    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    what = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    theirs = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _is_theirs(frame)]
    if not theirs:
        return what
    frame, line = theirs[-1]
    return f"{frame.f_code.co_filename}, line {line}: {what}"


def _is_theirs(frame: types.FrameType) -> bool:
    package = str(frame.f_globals.get("__name__", "")).partition(".")[0]
    ours = package in ("agents", "coordinator", "grid", "protocol", "scenarios", "tieline")
    installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(frame.f_code.co_filename).parts)
    return not (ours or installed or package in sys.stdlib_module_names)
