import tfpercival as tp
from tfpercival.paper.recipe import choose_design, cube_for
from tfpercival.registry import shipped_priors
from tfpercival.training.design import Design


def test_fit_chooses_by_itself():
    weak, loud = (
        choose_design(Design(None, None, tp.Training()), *shipped_priors()[name])
        for name in ("lisa-weak", "lisa-wide")
    )
    assert isinstance(weak.head, tp.Histogram) and weak.training.steps == 600
    assert loud.head.family == "chain" and cube_for(loud, *shipped_priors()["lisa-wide"]).smooth
