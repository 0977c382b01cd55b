"""The algorithm of Nogler, Polak, Saha, Vassilevska Williams, Xu and Ye.

"Faster Weighted and Unweighted Tree Edit Distance and APSP Equivalence" reduces tree edit
distance to max-plus products. Docstrings name its lemmas by their LaTeX labels. From the top:

    subtrees    all-subtrees TED, and spine to all-subtree edit distance (SASED)
    sed         spine edit distance (SED), and its unbalanced divide and conquer (UDISED)
    dised       divide-et-impera SED (DISED), with `patch`, `base_case` and `tile`
    passage     the FED tables that a patch needs, divided together
    fed         forest edit distance (FED), and the cut similarity
    bbd         border-to-border distances (BBD)
    product     max-plus products, dense (MUL) and monotone (MonMUL)

The layers hand their work to a `Solver`, which does it at once, or to a `Recorder`, which records
it as tasks. The paper's F and F' are `f` and `g` here.
"""
