"""The stages of a join, named as the summary shows them. Each pair is counted at one of them."""

LABEL_INDEX = "removed by the label prefix index"
SEGMENT_INDEX = "removed by the Euler segment index"
SIZE_INDEX = "removed by the size index"
LABELS = "removed by the label bound"
SHAPES = "removed by the shape bound"
STRINGS = "removed by the string bound"
GRAMS = "removed by the gram bound"
SETTLED = "settled by the upper bound"
BANDED = "computed in a band"
IN_FULL = "computed in full"
LARGE = "computed one by one, as large pairs"
SCANNED = "computed in tiles, where no bound helped"

ORDER = (
    *(LABEL_INDEX, SEGMENT_INDEX, SIZE_INDEX),
    *(LABELS, SHAPES, STRINGS, GRAMS),
    *(SETTLED, BANDED, IN_FULL, LARGE, SCANNED),
)
