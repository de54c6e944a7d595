"""Joining and walking graphs whose nodes are any hashable things."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import Generic, TypeVar

Node = TypeVar("Node", bound=Hashable)


class DisjointSets(Generic[Node]):
    """Which nodes have been joined to each other."""

    def __init__(self) -> None:
        self._parent: dict[Node, Node] = {}

    def root(self, node: Node) -> Node:
        parent = self._parent
        while parent.setdefault(node, node) != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    def join(self, one: Node, other: Node) -> bool:
        """False if they were joined already."""
        one, other = self.root(one), self.root(other)
        self._parent[other] = one
        return one != other


class Graph(Generic[Node]):
    """Numbered edges, each from a tail to a head, which can be walked both ways."""

    def __init__(self, edges: Iterable[tuple[Node, Node]] = ()) -> None:
        self._steps: dict[Node, list[tuple[Node, int, int]]] = {}
        for edge, (tail, head) in enumerate(edges):
            self.add(edge, tail, head)

    def add(self, edge: int, tail: Node, head: Node) -> None:
        self._steps.setdefault(tail, []).append((head, edge, 1))
        self._steps.setdefault(head, []).append((tail, edge, -1))

    def walk(self, starts: Iterable[Node]) -> Iterator[tuple[Node, Node, int, int]]:
        """Breadth first: each node reached, the node it is reached from, the edge, and 1 along it or −1 against it."""
        queue = deque(starts)
        seen = set(queue)
        while queue:
            near = queue.popleft()
            for far, edge, sign in self._steps.get(near, ()):
                if far not in seen:
                    seen.add(far)
                    queue.append(far)
                    yield far, near, edge, sign

    def path(self, start: Node, goal: Node) -> list[tuple[int, int]]:
        """The fewest edges from start to goal, each with its sign. Empty if there is no way."""
        reached = {}
        for far, near, edge, sign in self.walk([start]):
            reached[far] = near, edge, sign
            if far == goal:
                break
        steps = []
        while goal in reached:
            goal, edge, sign = reached[goal]
            steps.append((edge, sign))
        return steps[::-1]
