"""A Qt widget that draws a surface's phases, in colours that wrap round as phases do."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from PyQt5 import QtCore, QtGui, QtWidgets

from irspnc.model.arrays import FloatArray

_REFRESH_MILLISECONDS = 100
_GAP, _SCALE_WIDTH = 8, 14  # pixels


def _image(degrees: FloatArray) -> QtGui.QImage:
    colours = np.ascontiguousarray(colormaps["twilight"](degrees % 360 / 360, bytes=True))
    rows, columns = degrees.shape
    return QtGui.QImage(colours.tobytes(), columns, rows, QtGui.QImage.Format_RGBA8888).copy()


class PhaseMap(QtWidgets.QWidget):
    """Shows `degrees`, (rows, columns), which any thread may replace."""

    def __init__(self, title: str, degrees: FloatArray) -> None:
        super().__init__()
        self.degrees, self._title = degrees, title
        self.setMinimumSize(240, 200)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self.startTimer(_REFRESH_MILLISECONDS)

    def timerEvent(self, _event: object) -> None:
        self.update()

    def paintEvent(self, _event: object) -> None:
        painter, metrics = QtGui.QPainter(self), self.fontMetrics()
        line, labels = metrics.height(), metrics.horizontalAdvance("360°")
        beside = 3 * _GAP + _SCALE_WIDTH + labels
        board = self.rect().adjusted(2 * _GAP, 2 * line + _GAP // 2, -beside, -2 * line)
        scale = QtCore.QRect(board.right() + _GAP, board.top(), _SCALE_WIDTH, board.height())
        for place, degrees in ((board, self.degrees), (scale, np.linspace(360, 0, 181)[:, None])):
            painter.drawImage(place, _image(degrees))
            painter.drawRect(place)
        for angle in range(0, 361, 90):
            height = scale.bottom() - scale.height() * angle // 360 + line // 3
            painter.drawText(scale.right() + _GAP // 2, height, f"{angle}°")
        font = painter.font()
        font.setBold(True)
        font.setPointSize(14)  # as in GNU Radio's own plots
        painter.setFont(font)
        painter.drawText(0, 0, self.width(), 2 * line, QtCore.Qt.AlignCenter, self._title)
