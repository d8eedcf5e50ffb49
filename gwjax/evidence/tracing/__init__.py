"""Secondary cases, trees and chain lengths as evidence.

A *brood* is the cases that one infector, or one pool of infectors, caused. Its cases fall into groups, and each
group has a *mark*: a weight for every type that a case of the group could be. The brood's probability is the
coefficient of prod_g x_g^count_g in G(sum_g x_g mark_g). A label's mark is 1 on its types. In a tree, an untyped
case's mark also weighs each type by the chance of all that descends from the case.
"""
