"""The flags, in the groups that --help shows. One that is left out takes the library's default."""

from __future__ import annotations

from lyzflow import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

RARE = "less often: "  # how the titles begin of the groups that are shown last


class Group:
    """Each flag has its names, what it takes, its type, and its help."""

    def __init__(self, title: str, *flags: tuple[str, str | None, Any, str]) -> None:
        self.title, self.flags = title, flags

    def only(self, *names: str) -> Group:
        return Group(self.title, *(flag for flag in self.flags if flag[0].split()[0] in names))


SELECTION = Group(
    "events and tracks",
    ("--collection", "NAME", str, "the tracks, by the start of their branches' names"),
    ("--define", "NAME=EXPR", list, "a named column, such as phi, pt or eta; repeatable"),
    ("--event-cut", "EXPR", str, "the events that enter"),
    ("--track-cut", "EXPR", str, "the tracks that enter"),
    ("--reference", "EXPR", str, "the tracks that build Q (default: all)"),
    ("--track-weight", "EXPR", str, "an efficiency correction"),
    ("--maps --map", "NAME=FILE:HIST", list, "a look-up NAME(x, y), from ROOT or JSON; repeatable"),
)
MEASURED = Group(
    "what to measure",
    ("-n --harmonic", "N[,N...]", str, "one or several (default: 2)"),
    (
        "--methods",
        "LIST",
        list,
        "of lyz, lyz-bessel, lyz-product, qc2, qc4, qc6, qc8, qc10, ep, sp, rp, distribution "
        "(default: lyz,qc2,qc4)",
    ),
    ("--centrality", "EXPR", str, "makes the column centrality, the percentile of this"),
    ("--classes", "NAME=EDGES", list, "event classes, such as cent=0,10,30; repeatable"),
    ("--bins", "NAME=EDGES", list, "differential flow, such as pt=0:4:20; repeatable"),
    ("--eta-gap", "WIDTH", float, "a gap around eta = 0, for the cumulants and sp"),
    ("--acceptance", "none|recenter|weights", str, "correct an uneven acceptance (default: none)"),
    ("--acceptance-run", "EXPR", str, "correct each run by itself"),
    (
        "--variations --vary",
        "NAME.SETTING=VALUE",
        list,
        "a setting, or the source, of a variation; repeatable",
    ),
)
READING = Group(
    RARE + "reading the files",
    ("--tree", "PATH", str, "TTree or RNTuple, or a pattern such as DF_*/O2track"),
    ("--preset", "NAME", str, "a known format (default: recognised from the file)"),
    ("--group-by", "EXPR", str, "for one row per track: the event it belongs to"),
    ("--scattered", None, bool, "rows with one number are one event, even if far apart"),
    ("--blocks", None, bool, "each block of rows is an event, even if its number comes back"),
    ("--random-plane", None, bool, "turn each event by its own pseudo-random angle"),
    ("--true-plane", "EXPR", str, "the generator's plane, for the method rp"),
)
WEIGHTS = Group(
    RARE + "weights and acceptance",
    ("--weight", "EXPR", str, 'w in Q, such as "min(pt, 2)" (default: 1)'),
    ("--event-weight", "EXPR", str, "a generator or trigger weight"),
    ("--signed-weights", None, bool, "subtract tracks whose track-weight is negative, as sWeights"),
    ("--acceptance-by", "NAME=EDGES", list, "correct in bins, such as eta=-1:1:4; repeatable"),
    ("--phi-weights", "FILE:HIST", str, "weights from a histogram in phi, or phi and eta"),
    ("--monitor", "EXPR", list, "a further column for the quality plots; repeatable"),
)
SUBEVENTS = Group(
    RARE + "subevents and other observables",
    ("--subevents --subevent", "NAME.KEY=VALUE", list, "such as left.select=eta<0; repeatable"),
    ("--plane", "SUBEVENT", str, "gives lyz, ep and sp their Q (default: the reference tracks)"),
    ("--resolution", "SUBEVENT[,SUBEVENT]", list, "two others, or one that equals the plane's"),
    ("--plane-shift", "TERMS", int, "flatten that plane for ep, with so many Fourier terms"),
    ("--correlators --correlator", "NAME=SPEC", list, 'such as "sc32=sc(3, 2)"; repeatable'),
    ("--observables --observable", "NAME=CLASS", list, "one of a plugin's; repeatable"),
    (
        "--percentiles --percentile",
        "NAME.KEY=VALUE",
        list,
        'such as "q2.of=reduced_q(v0c, 2)"; repeatable',
    ),
)
OF_THE_RESULT = Group(
    RARE + "subevents and other observables",
    ("--derived", "NAME=EXPR", list, 'such as "ratio=v2.qc4 / v2.qc2"; repeatable'),
    (
        "--correlations --correlation",
        "NAME.KEY=VALUE",
        list,
        "pairs in Δη and Δφ, such as ridge.gap=2; repeatable",
    ),
    (
        "--distribution-model",
        "elliptic-power|bessel-gaussian",
        str,
        "what the method distribution fits (default: elliptic-power)",
    ),
)
PLUGINS = Group(
    RARE + "subevents and other observables",
    ("--plugin", "FILE.py", list, "a file that defines observables; repeatable"),
)
TUNING = Group(
    RARE + "the zeros, the errors and the memory",
    ("--normalize", "sum|none|EXPR", str, "what Q is divided by (default: the sum of |w|)"),
    ("--scale", "X", float, "shifts the lattice of r, if a result asks for it"),
    ("--equal-events", None, bool, "weight the events alike, as the paper does"),
    ("--angles", "P", int, "the number of angles (default: 5)"),
    ("--subsamples", "K", int, "for the resampling errors (default: 20)"),
    ("--restrict", "NAME.KEY=VALUE", list, "keep less, as by lyz.harmonic=2; repeatable"),
)
SETTINGS = (SELECTION, MEASURED, READING, WEIGHTS, SUBEVENTS, OF_THE_RESULT, TUNING)

OUTPUT = Group(
    "output",
    ("--html", "FILE", str, "write a self-contained report"),
    ("--plots", "DIR", str, "write the figures as PNG and PDF"),
    ("--qa", "DIR", str, "write the figures of the input and the calibration"),
    ("--csv", "FILE", str, "write every value as a row"),
    ("--json", None, bool, "print JSON in place of the table"),
    ("--details", None, bool, "print every class's reasons and bins, however long that is"),
)
EXPORTS = Group(
    RARE + "output",
    ("--root", "FILE", str, "write the values as ROOT histograms"),
    ("--hepdata", "DIR", str, "write a HEPData submission"),
    ("--correctionlib", "FILE.json", str, "write the event weights for other programs"),
)
FORCE = Group(
    RARE + "output",
    ("--force", None, bool, "replace files that are not lyzflow's own earlier output"),
)
WORKERS = Group(
    "running",
    ("-j --workers", "N", int, "processes to use (default: 1)"),
)
ENGINE = Group(
    RARE + "running",
    ("--scheduler", "ADDRESS", str, "run on this Dask scheduler"),
    ("--chunk-size", "N", int, "entries to read at a time (default: by their size)"),
    ("--skip-bad-files", None, bool, "go on past unreadable files, and list them"),
)
PROGRESS = Group(
    RARE + "running",
    ("--progress", None, bool, "show progress even where the output is no terminal"),
)

CHOICE = Group(
    "which analysis, classes and bins",
    ("-n --harmonic", "N", int, "take this one alone"),
    ("--variation", "NAME", str, "take this one in place of the nominal settings"),
    ("--classes", "NAME=EDGES", list, "join the classes between these edges of the run"),
)
JOINING = Group(
    "which analysis, classes and bins",
    ("--bins", "NAME=EDGES", list, "join the bins of an axis, or of MEASUREMENT.AXIS; repeatable"),
    (
        "--combine",
        "average|pool",
        str,
        "average over the joined classes, or add their sums (default: average)",
    ),
    ("--fit", "NAME.KEY=VALUE", list, "change the fit of the bins NAME; repeatable"),
)
OTHERS = Group(
    RARE + "other states",
    ("--with", "NAME=STATE.root", list, "another state, for --derived; repeatable"),
    ("--template", "STATE.root", str, "another state, that gives the correlations their template"),
)
STATUSES = Group(
    "particles",
    ("--statuses", "N[,N...]", str, "those of HepMC's particles to keep (default: 1)"),
)

TOY = Group(
    "the events",
    ("--minimum-bias", None, bool, "all centralities, with species, decays and forward detectors"),
    ("--events", "N", int, "(default: 10000)"),
    ("--multiplicity", "M|LOW:HIGH", str, "tracks in an event (default: 500)"),
    ("--v2", "V", float, "mean v2 (default: 0.0625)"),
    ("--v3", "V", float, "mean v3 (default: 0)"),
    ("--jets", "MEAN", float, "clusters without flow in an event"),
    ("--seed", "N", int, "(default: a new one each time)"),
)
TOY_DETAILS = Group(
    RARE + "flow, nonflow and the detector",
    ("--v1", "V", float, "mean v1 (default: 0)"),
    ("--v4", "V", float, "mean v4 (default: 0)"),
    ("--v5", "V", float, "mean v5 (default: 0)"),
    ("--v6", "V", float, "mean v6 (default: 0)"),
    ("--saturation", "PT", float, "v_n rises with pT up to here; 0 for flat (default: 2)"),
    ("--temperature", "T", float, "of the spectrum pT exp(-pT/T) (default: 0.35)"),
    ("--eta-max", "ETA", float, "(default: 0.8)"),
    ("--flow-fluctuation", "SIGMA", float, "relative spread of the flow between events"),
    ("--split", "P", float, "the chance that a track is written twice"),
    ("--jet-size", "N", int, "tracks in a cluster (default: 10)"),
    ("--jet-pt", "PT", float, "their least pT (default: 3)"),
    ("--dijets", "SHARE", float, "tracks in back-to-back jets, over the others (default: 0)"),
    ("--dead-sector", "DEGREES", float, "the width of a hole in phi"),
    ("--compression", "zlib|zstd|lz4", str, "(default: zlib)"),
)
MINIMUM_BIAS = Group(
    RARE + "effects in minimum-bias events",
    ("--pt-spread", "SIGMA", float, "of the scale of pT between events"),
    ("--pt-correlation", "RHO", float, "of that scale with v2 squared"),
    ("--twist", "SIGMA", float, "the spread of the slope of Psi_2 along eta"),
    ("--v1-slope", "SLOPE", float, "dv1/deta"),
    ("--charge-separation", "A1", float, "across the reaction plane"),
    ("--polarisation", "P", float, "adds Lambdas with this <sin(psi - phistar)>"),
)

ALL = [each for each in list(globals().values()) if isinstance(each, Group)]
