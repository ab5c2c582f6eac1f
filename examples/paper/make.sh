#!/bin/sh
# From a study file to a PDF: sh examples/paper/make.sh FOLDER
set -e
here=$(dirname "$0")
out=${1:-paper}

latentarma study "$here/study.toml" --out "$out/study"
latentarma table "$out/study" --parameter x --measure rmse,coverage,rejection --across \
    --symbol 'x=\beta_1' --out "$out/table.tex"
latentarma figure "$out/study" power --parameter x --width single --font-size 8 --greyscale \
    --symbol 'x=\beta_1' --out "$out/power.pdf"

cp "$here/paper.tex" "$out"
cd "$out"
pdflatex -interaction=batchmode -halt-on-error paper.tex
pdflatex -interaction=batchmode -halt-on-error paper.tex
