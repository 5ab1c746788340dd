"""The largest inputs. They are refused before anything is read or allocated."""

from tfpercival.core.errors import InputError

# The most samples that are held at once: twice a 4096 s file at 16 kHz.
MOST_SAMPLES = 2**27
# In seconds: about 32 years, which is three times the longest life foreseen for LISA.
LONGEST_DURATION = 1e9
LARGEST_FILE = 2**35  # In bytes.


def check_size(name: object, samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(
            f"{name} holds {samples} numbers, and the limit is {MOST_SAMPLES}. Give the time when "
            "reading it, or cut it."
        )


def check_duration(name: object, seconds: float) -> None:
    if seconds > LONGEST_DURATION:
        raise InputError(
            f"{name} lasts {seconds:.3g} s, and the limit is {LONGEST_DURATION:.0e} s. Check that "
            "its times are in seconds, or cut it."
        )
