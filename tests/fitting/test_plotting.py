import subprocess
import sys
import tracemalloc

import pandas as pd

import latentarma as la

NOTEBOOK = """
import os, sys
from ipykernel.inprocess.manager import InProcessKernelManager

os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
manager = InProcessKernelManager()
manager.start_kernel()
client = manager.client()
client.start_channels()
setup = "import latentarma as la, matplotlib.pyplot as plt; fit = la.fit(la.Model('cases ~ 1'), la.datasets.polio())"
for cell in [setup, "fit.plot('series');", "fit.plot('series');", "plt.plot([1, 2]);"]:
    client.execute(cell)
    images = sum("image/png" in message["content"].get("data", {}) for message in client.iopub_channel.get_msgs())
    print(images, file=sys.__stdout__)
"""


def test_a_notebook_shows_one_image_for_each_plot():
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    assert done.stdout.split() == ["0", "1", "1", "1"], done.stderr


def test_the_memory_of_the_checks_is_bounded():
    def peak(n):
        model = la.Model(group="g")
        fit = la.fit(model, la.simulate(model, [1, 0.6], data=pd.DataFrame({"g": range(n)}) // 3000, seed=1), "ep")
        tracemalloc.start()
        fit.plot()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(45_000) - peak(15_000) < 30_000 * 300
