"""sqdvision beside OpenCV's background subtractors and bare decoding: the same pictures, one thread each.

The parts `yard`, `cycled` and `videos` need the field's real pictures. Set FIELD_DATA to their folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
from statistics import median

import av
import cv2
import numpy as np
from harness import SIZES, decoded, encoded, field_data, measure, real_jpegs, run_parts, write_folder

import sqdvision
from sqdvision.imaging.features import detr
from sqdvision.imaging.pictures.picture import shrink
from sqdvision.imaging.view import working_size

cv2.setNumThreads(1)
PASSES = 11
DECODE = "import cv2, glob, sys; cv2.setNumThreads(1)\nfor name in glob.glob(sys.argv[1] + '/*'): cv2.imread(name)"


def milliseconds(contenders):
    """Each one's median pass. They take turns, so that a busy spell on the machine slows all alike."""
    passes = np.zeros((1 + PASSES, len(contenders)))
    for times in passes:
        for at, (step, pictures) in enumerate(contenders):
            began = time.perf_counter()
            for picture in pictures:
                step(picture)
            times[at] = (time.perf_counter() - began) / len(pictures) * 1000
    return np.median(passes[1:], axis=0)  # The first only warms up.


def watching(jpegs):
    pictures = [decoded(each) for each in jpegs]
    watcher = sqdvision.Watcher(sqdvision.calibrate(pictures * (100 // len(pictures))))

    def judge(picture):
        assert watcher.observe(picture).status == "ok"

    return judge, pictures


def peer(subtractor, pictures, size):
    return lambda picture: subtractor.apply(shrink(picture, size)), pictures


def per_picture(_):
    print("| ms a picture | decode | sqdvision, steady | sqdvision, new pose | MOG2 | KNN | MOG2, small | KNN, small |")
    for name in ("480p", "1080p", "4K"):
        size, count = SIZES[name], 10 if name == "4K" else 20
        steady = encoded(size, count)
        pictures = [decoded(each) for each in steady]
        makers = (cv2.createBackgroundSubtractorMOG2, cv2.createBackgroundSubtractorKNN)
        contenders = [
            (lambda jpeg: cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), steady),
            watching(steady),
            watching(encoded(size, count, shake=0.008)),
            *(peer(make(), pictures, each) for each in (size, working_size(size)) for make in makers),
        ]
        print(f"| {name} | " + " | ".join(f"{value:.1f}" for value in milliseconds(contenders)) + " |", flush=True)


def processor_seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def yard(_):
    """DETR takes its turn at every tenth picture, since its time does not depend on what is in them."""
    files = sorted((field_data() / "arrivals/yard/pictures").iterdir())
    watcher = sqdvision.Watcher(sqdvision.calibrate(files[:100]))
    ours, whole = [], []
    for at, path in enumerate(files[100:]):
        ours.append(1000 * processor_seconds(watcher.observe, path))
        if at % 10 == 0:
            whole.append(
                1000 * processor_seconds(lambda path: detr.predictions(decoded(path.read_bytes()), exact=True), path)
            )
    print(
        f"yard: {np.mean(ours):.0f} ms a picture, {np.percentile(ours, 99):.0f} at the 99th percentile; DETR on each "
        f"picture at its own size {np.median(whole):.0f} ms; {np.median(whole) / np.mean(ours):.1f} times faster"
    )


def cycled(folder):
    """1080p JPEGs that cycle through three real pictures of each of three cameras, with noise added."""
    for case in sorted((field_data() / "smoke").iterdir())[:3]:
        jpegs, own = real_jpegs(sorted((case / "calibrate").iterdir())[:3], 30), folder / case.name
        feed = write_folder(own / "feed", jpegs, 1500)
        measure("calibrate", write_folder(own / "quiet", jpegs, 100), "-o", own / "model.sqd")
        ours = measure("watch", own / "model.sqd", feed, "--json")[1]
        bare = measure(feed, command=[sys.executable, "-c", DECODE])[1]
        print(f"{case.name}: watch {ours:.1f} s of processor; bare decoding {bare:.1f} s; ratio {ours / bare:.2f}")


def videos(folder):
    """Each of the scenes as H.264 at 25 frames a second. Starting the command and the networks is counted."""
    totals = np.zeros(2)
    for case in sorted((field_data() / "scenes").iterdir()):
        counts = [film(sorted((case / each).iterdir()), folder / f"{each}.mp4") for each in ("calibrate", "watch")]
        measure("calibrate", folder / "calibrate.mp4", "-o", folder / "model.sqd")
        seconds = measure("watch", folder / "model.sqd", folder / "watch.mp4", "--json")[1]
        totals += counts[1], seconds
        print(f"{case.name}: {counts[1] / seconds:.0f} pictures a second", flush=True)
    print(f"scenes: {totals[0] / totals[1]:.0f} pictures a second of one core")


def film(files, path):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=25, options={"crf": "18", "preset": "superfast"})
        stream.height, stream.width = (side // 2 * 2 for side in decoded(files[0].read_bytes()).shape[:2])
        for file in files:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(decoded(file.read_bytes()), format="rgb24")))
        container.mux(stream.encode())
    return len(files)


def commands(folder):
    jpegs = encoded(SIZES["1080p"], 30)
    feed, model = write_folder(folder / "feed", jpegs, 1500), folder / "1080p.sqd"
    measure("calibrate", write_folder(folder / "quiet", jpegs, 100), "-o", model)
    ours, bare = measure("watch", model, feed, "--json")[1], measure(feed, command=[sys.executable, "-c", DECODE])[1]
    print(f"watch on 1,500 1080p JPEGs: {ours:.1f} s of processor; bare decoding {bare:.1f} s; ratio {ours / bare:.2f}")
    print(f"--help: {median(measure('--help')[0] for _ in range(5)):.2f} s")
    print(f"first verdict: {median(measure('watch', model, feed / '00000.jpg')[0] for _ in range(5)):.2f} s")
    walls = []
    for count in (1, 2):
        regions = (f'[[region]]\nname = "{name}"\nmodel = "1080p.sqd"\nsource = "feed"\n' for name in range(count))
        (folder / "site.toml").write_text("".join(regions))
        walls.append(measure("run", folder / "site.toml", "--once", "--json")[0])
    workers = measure("run", folder / "site.toml", "--once", "--json", "--workers", 2)[0]
    print(f"one feed {walls[0]:.1f} s; two feeds {walls[1]:.1f} s, {2 * walls[0] / walls[1]:.2f} times the rate")
    print(f"two feeds with --workers 2: {workers:.1f} s, {2 * walls[0] / workers:.2f} times", flush=True)


def growth(folder):
    jpegs, model = encoded(SIZES["480p"], 100), folder / "480p.sqd"
    for count in (200, 2000, 10_000):
        wall, _, memory = measure("calibrate", write_folder(folder / str(count), jpegs, count), "-o", model)
        print(f"calibrate on {count:,} 480p pictures: {wall:.1f} s, {memory:.0f} MB", flush=True)
    for count in (200, 2000):
        wall, _, memory = measure("watch", model, folder / str(count), "--json")
        print(f"watch {count:,} 480p pictures: {count / wall:.0f} a second, {memory:.0f} MB")


if __name__ == "__main__":
    run_parts(yard, cycled, videos, per_picture, commands, growth)
