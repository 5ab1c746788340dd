"""`tfpercival batch`.

Each row of the table becomes the arguments of one `tfpercival event`, which a worker runs. The
worker's last act is to write a record in the event's folder. So the folders alone say what is done,
and the summary can be written again from them at any time.
"""

from tfpercival.cli.batch.command import run

__all__ = ["run"]
