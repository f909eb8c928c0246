// Every kernel. Each is the `run` of its call, whose fields it sees by their bare names. calls.h is
// generated from kernels.ts, which states the contracts.
//
// A host defines `refuse` and `runTasks`, and includes this once for each instruction set, with
// VECTOR_BYTES giving its width. The unnamed namespaces keep those copies apart.
#pragma once

#include "activate.h"
#include "best.h"
#include "draw.h"
#include "dropout.h"
#include "matmul.h"
#include "pairs.h"
#include "probe.h"
#include "rounded.h"
#include "search.h"
#include "signatures.h"
#include "sparse-rows.h"
#include "svm.h"
#include "update.h"
