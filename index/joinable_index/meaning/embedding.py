"""Sentence embeddings on onnxruntime. Only this module needs the `semantic` extra."""

import threading
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import numpy as np

from joinable_index.arrays import Floats
from joinable_index.errors import Unavailable

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"

_LIBRARIES = ("onnxruntime", "tokenizers", "huggingface_hub")
# Not the quantised file: with it, a cell's vector would depend on the others in its batch.
_FILES = ("onnx/model.onnx", "tokenizer.json")
_TOKENS = 48
_REMEMBERED_CELLS = 20_000


def _require_libraries() -> None:
    if not all(map(find_spec, _LIBRARIES)):
        raise Unavailable(
            "Search by meaning needs the semantic extra. In joinable's folder, run: "
            "pip install '.[semantic]'"
        )


@cache
def embedder(model: str) -> "Embedder":
    _require_libraries()
    try:
        return Embedder(*(_fetched(model, file) for file in _FILES))
    except Exception as error:  # Each of the three libraries has errors of its own.
        raise Unavailable(
            f"Cannot load the model {model!r} ({type(error).__name__}). It must be a folder or a "
            f"Hugging Face repository in reach, with {' and '.join(_FILES)}."
        ) from error


class Embedder:
    def __init__(self, weights: str, vocabulary: str) -> None:
        import onnxruntime
        import tokenizers

        options = onnxruntime.SessionOptions()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        onnxruntime.disable_telemetry_events()
        self._session = onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
        self._tokenizer = tokenizers.Tokenizer.from_file(vocabulary).compile()
        self._truncation = tokenizers.Truncation(_TOKENS)
        self._known: dict[str, Floats] = {}
        self._lock = threading.Lock()

    def mean(self, cells: Sequence[str]) -> Floats:
        """The mean of the cells' unit vectors."""
        with self._lock:
            if len(self._known) > _REMEMBERED_CELLS:
                self._known.clear()
            self._learn([cell for cell in cells if cell not in self._known])
            mean: Floats = np.mean([self._known[cell] for cell in cells], axis=0, dtype=float)
        return mean

    def _learn(self, cells: list[str]) -> None:
        """Cells of one length go through together, so nothing is padded."""
        encodings = self._tokenizer.encode_batch(cells, padding=None, truncation=self._truncation)
        tokens = {cell: encoding.ids for cell, encoding in zip(cells, encodings, strict=True)}
        by_length = sorted(tokens, key=lambda cell: len(tokens[cell]))
        for _, group in groupby(by_length, lambda cell: len(tokens[cell])):
            batch = list(group)
            ids = np.array([tokens[cell] for cell in batch], np.int64)
            given = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            inputs = {wanted.name: given[wanted.name] for wanted in self._session.get_inputs()}
            vectors = self._session.run(None, inputs)[0].mean(axis=1)
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
            self._known.update(zip(batch, vectors, strict=True))


def _fetched(model: str, file: str) -> str:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    if Path(model).is_dir():
        return str(Path(model, file))
    cached = try_to_load_from_cache(model, file)
    return cached if isinstance(cached, str) else hf_hub_download(model, file)
