"""In an index that keeps meanings, the words of names that mean what a question's word does."""

import numpy as np

from joinable_index.meaning.embedding import embedder
from joinable_query.cancellation import checkpoint
from joinable_query.keywords.vocabulary import Vocabulary

# The model takes over a millisecond for a word, so a larger vocabulary has only its first ones.
_MOST_WORDS, _BATCH_WORDS = 20_000, 256
_NEAREST, _LEAST_COSINE, _SAY = 5, 0.55, 0.9


class Meanings:
    def __init__(self, model: str, vocabulary: Vocabulary) -> None:
        self._embedder, self._vocabulary = embedder(model), vocabulary
        self._words, self._seen = list[str](), 0
        self._vectors = np.zeros((0, len(self._embedder.mean(["table"]))), np.float32)

    def near(self, word: str) -> dict[str, float]:
        """The few nearest words, each with a likeness that is less than that of a spelling."""
        self._catch_up()
        cosines = self._vectors @ self._embedder.mean([word]).astype(np.float32)
        nearest = np.argsort(-cosines)[:_NEAREST].tolist()
        return {
            self._words[at]: _SAY * float(cosines[at])
            for at in nearest
            if cosines[at] >= _LEAST_COSINE
        }

    def _catch_up(self) -> None:
        words = self._vocabulary.words
        while self._seen < len(words) and len(self._words) < _MOST_WORDS:
            checkpoint()
            batch = words[self._seen : self._seen + _BATCH_WORDS]
            if own := [word for word in batch if word.isalpha() and len(word) > 2]:
                self._embedder.mean(own)  # One run for all, after which each is remembered.
                vectors = [self._embedder.mean([word]).astype(np.float32) for word in own]
                self._vectors = np.vstack([self._vectors, *vectors])
            self._words, self._seen = self._words + own, self._seen + len(batch)
