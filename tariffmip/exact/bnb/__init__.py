"""Branch and bound over the 2J numbers of a menu. `docs/proofs.md` has the arguments.

Python runs the search (`driver`, `proof`, `frontier`) on data that `problem` prepares. The kernels
treat one node (`tree`), in this order:

    region      closes the node's inequalities on fees and prices
    screening   strikes the options that a consumer cannot take there
    dominance   drops the node if one of its tariffs cannot pay its way
    relaxation  overestimates profit by a quadratic and one staircase for each pair of options
    dual        maximises that with `simplex`, certifies the bound, and trims the node
    candidates  turns the maximiser into a real menu
    branching   splits the node on the range that gets the most `blame`
"""
