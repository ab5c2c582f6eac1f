"""Laws that every fit obeys, whatever its family, process and estimator.

A law needs no reference value. It says that two things must agree: a fit and the same fit with its rows shuffled, or
a density and its simulator. So one statement serves everything that is registered, and a user's extensions too.

`specimens` makes a model and data for any family and process, and a `Case` adds an estimator. Each other module states
some laws, and `suite` puts them to the cases.
"""
