"""Check the Dockerfile that repo2docker would build for a checkout; this needs no Docker."""

import os
import sys

from repo2docker.app import Repo2Docker

os.chdir(sys.argv[1])
buildpack = next(
    pack for kind in Repo2Docker().buildpacks if (pack := kind(Repo2Docker().base_image)).detect()
)
buildpack.platform = "linux/amd64"
plan = buildpack.render()
assert buildpack.python_version == "3.11", buildpack.python_version
for step in ("binder/postBuild", "binder/start"):
    assert step in plan, f"the plan does not run {step}"
print(f"{type(buildpack).__name__}: Python {buildpack.python_version}, postBuild and start")
