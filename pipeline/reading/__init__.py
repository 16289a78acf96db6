"""One reader for each kind of file that users bring. None of them guesses in silence."""
