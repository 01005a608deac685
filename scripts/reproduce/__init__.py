"""The numerical experiments of W. Jing's thesis (Monash University, 2018), run again.

Each chapter's file lists its `EXPERIMENTS`. The thesis's own figures are in `printed`.
"""
