"""The likelihood of an event under any waveform.

Worker processes import `marginal` and `full`, so neither may import TensorFlow.
"""
