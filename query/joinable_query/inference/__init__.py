"""From facts to links, in four steps: conventions, candidates, clues and choice."""
