from amounts import MOST

import overlaylab


class Slow(overlaylab.Protocol):
    def decide(self, view):
        return [(len(view.capacity) - 1, 1, min(MOST, view.capacity[-1]))]
