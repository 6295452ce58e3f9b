import matplotlib.pyplot as plt
import pytest

import lyzflow


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def paper_state(collisions):
    """Too few events for its bins, so that there are wild points among the good ones."""
    pt = {"pt": "0:4:10"}
    species = {"pions": 211, "kaons": 321, "protons": 2212}
    bins = {name: {"axes": pt, "select": f"pid == {code}"} for name, code in species.items()}
    config = lyzflow.Config(
        collection="Track",
        harmonic=[2, 3, 4],
        centrality="sum(V0A_amp)",
        classes={"centrality": [0, 10, 20, 30, 45, 100]},
        methods="lyz,qc2,qc4",
        angles=2,
        bins=pt | bins | {"map": {"axes": {"pt": [0, 1, 3], "eta": "-0.8:0.8:4"}}},
        variations={"tight": {"track_cut": "nhits > 100", "source": "hits"}},
    )
    return lyzflow.analyze(collisions[0], config)


@pytest.fixture(scope="session")
def paper(paper_state):
    return paper_state.result()
