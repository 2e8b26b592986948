"""Formulations of the dispatch: each builds its model, reads its point and checks it."""
