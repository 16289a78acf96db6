import os


def outputs(load, gap):
    with open("calls.txt", "a") as calls:
        calls.write(f"{float(load)} {float(gap)}\n")
    if os.path.exists("stop") and os.path.getsize("calls.txt") > 13_500:
        os._exit(9)
    return {"reserve": 3 - load - 0.1 * gap**2}
