"""The exceptions and warnings that the package raises."""


class InputError(ValueError):
    """A prior, a setting, a file or an array cannot be used. The message names the cause."""


class TrainingError(RuntimeError):
    """Training failed, and no model was made."""


class PosteriorWarning(UserWarning):
    """A posterior or a model may be wrong. The message says what to do."""


class MissingExtraError(ImportError):
    """An optional dependency is needed. The message names the extra that provides it."""
