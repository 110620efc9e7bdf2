"""Service: which packets leave each queue, and which are dropped.

- `fluid` has queues that hold real numbers, and `packets` has queues of whole packets.
- `credit` turns links' rates into whole packets.
- `runs` stores packets and moves them in compiled code, on the linked lists of `chains`.
- `sharing` lets a link serve several flows in one slot.
"""
