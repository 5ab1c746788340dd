"""The workers of a Slurm job step, from the variables that `srun` sets. No TensorFlow here."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from tfpercival.core.errors import InputError

# TensorFlow starts every Slurm job at Jupyter's port, 8888. Here jobs that share a node get
# separate blocks of ports, below those that Linux hands out itself.
_FIRST_PORT = 20000
_BLOCKS = 97
_BLOCK_SIZE = 128
_MOST_HOSTS = 2**16  # Far more than a cluster has, so that a mistyped range cannot fill the memory.
_NUMBERS = r"\d{1,9}(?:-\d{1,9})?"
_BRACKET = re.compile(rf"\[({_NUMBERS}(?:,{_NUMBERS})*)\]")
_NAME = re.compile(rf"(?:[\w.-]|{_BRACKET.pattern})+")
# A comma or a space that is not inside brackets.
_SEPARATOR = re.compile(r"[,\s]+(?![^\[]*\])")
_REPEATED = re.compile(r"([1-9]\d{0,8})(?:\(x([1-9]\d{0,4})\))?")


class Cluster(NamedTuple):
    """Every worker's address as host:port, and this task's place among them."""

    workers: list[str]
    rank: int


def slurm_cluster(environment: Mapping[str, str]) -> Cluster:
    """The workers, node by node in Slurm's own order. The first is the chief."""
    hosts = expand_hosts(_variable(environment, "SLURM_STEP_NODELIST"))
    counts = _task_counts(_variable(environment, "SLURM_STEP_TASKS_PER_NODE"))
    tasks = _number(environment, "SLURM_STEP_NUM_TASKS")
    if len(counts) != len(hosts) or sum(counts) != tasks:
        raise InputError(
            f"SLURM_STEP_TASKS_PER_NODE puts {sum(counts)} tasks on {len(counts)} nodes, but the "
            f"step has {tasks} on {len(hosts)}. Start it with srun, or set TF_CONFIG."
        )
    if max(counts) > _BLOCK_SIZE:
        raise InputError(f"A node has {max(counts)} tasks. Run at most {_BLOCK_SIZE} on each.")
    first_port = _FIRST_PORT + _BLOCK_SIZE * (_number(environment, "SLURM_JOB_ID") % _BLOCKS)
    workers = [
        f"{host}:{first_port + place}"
        for host, count in zip(hosts, counts, strict=True)
        for place in range(count)
    ]
    return Cluster(workers, _own_rank(environment, counts))


def expand_hosts(hostlist: str) -> list[str]:
    """The names that a list such as rack[1-2]n[08-10,12],login stands for, in the order written."""
    hosts: list[str] = []
    for name in _SEPARATOR.split(hostlist.strip()):
        if not _NAME.fullmatch(name):
            raise _unreadable("SLURM_STEP_NODELIST", hostlist)
        # Text and the contents of brackets alternate. The last bracket varies fastest.
        parts = _BRACKET.split(name)
        choices = [_expand_bracket(part) if i % 2 else [part] for i, part in enumerate(parts)]
        names = itertools.islice(itertools.product(*choices), _MOST_HOSTS + 1)
        hosts.extend(map("".join, names))
        if not all(choices) or len(hosts) > _MOST_HOSTS:
            raise _unreadable("SLURM_STEP_NODELIST", hostlist)
    return hosts


def _expand_bracket(ranges: str) -> list[str]:
    """The numbers in 08-10,12, each as wide as its range's first. A bad range gives none."""
    numbers = []
    for piece in ranges.split(","):
        first, _, last = piece.partition("-")
        span = range(int(first), int(last or first) + 1)
        if not 0 < len(span) <= _MOST_HOSTS:
            return []
        numbers += [str(number).zfill(len(first)) for number in span]
    return numbers


def _task_counts(text: str) -> list[int]:
    """The tasks on each node, where 2(x3),1 stands for 2, 2, 2, 1."""
    counts = []
    for piece in text.split(","):
        found = _REPEATED.fullmatch(piece.strip())
        if found is None:
            raise _unreadable("SLURM_STEP_TASKS_PER_NODE", text)
        counts += [int(found[1])] * int(found[2] or 1)
    return counts


def _own_rank(environment: Mapping[str, str], counts: list[int]) -> int:
    """This task's place, which must be one of its own node's.

    SLURM_PROCID counts node by node only in the block distribution, and not in a cyclic one.
    """
    if "SLURM_NODEID" in environment and "SLURM_LOCALID" in environment:
        node = _number(environment, "SLURM_NODEID", below=len(counts))
        return sum(counts[:node]) + _number(environment, "SLURM_LOCALID", below=counts[node])
    return _number(environment, "SLURM_PROCID", below=sum(counts))


def _variable(environment: Mapping[str, str], name: str) -> str:
    if name not in environment:
        raise InputError(
            "--distribute workers needs TF_CONFIG, or to be started by Slurm's srun, which sets "
            f"{name}."
        )
    return environment[name]


def _number(environment: Mapping[str, str], name: str, below: float = float("inf")) -> int:
    text = _variable(environment, name)
    if not text.isdecimal() or int(text) >= below:
        raise _unreadable(name, text)
    return int(text)


def _unreadable(name: str, text: str) -> InputError:
    return InputError(
        f"{name} is {text[:60]!r}, which does not describe this Slurm job step. Start the step "
        "with srun, or set TF_CONFIG."
    )
