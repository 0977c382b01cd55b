"""The algorithm of Nogler, Polak, Saha, Vassilevska Williams, Xu and Ye.

"Faster Weighted and Unweighted Tree Edit Distance and APSP Equivalence" reduces tree edit
distance to max-plus products. Docstrings name its lemmas by their LaTeX labels. From the top:

    subtrees    all-subtrees TED and SASED
    sed         SED, balanced and unbalanced, and UDISED
    dised       the DISED recursion, with `patch` and `base_case`
    fed         FED, UFED and the cut similarity
    bbd         BBD and LRBBD
    product     MUL and MonMUL

The layers hand their work to a `solver.Runner`, which does it at once, or to a `graph.Graph`,
which records it as tasks. The paper's F and F' are `f` and `g` here.
"""
