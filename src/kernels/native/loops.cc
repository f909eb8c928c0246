// The loops of kernels.ts, which states their contracts. The build compiles this file once for each
// instruction set, with PATH naming it and VECTOR_BYTES giving its width.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

#include "binding.h"
#include "pool.h"

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace slide::PATH {
namespace {
#include "../loops/vector.h"
// The rest, each after those that it uses.
#include "../loops/matmul.h"
#include "../loops/pairs.h"
#include "../loops/update.h"
#include "../loops/activate.h"
#include "../loops/dropout.h"
#include "../loops/best.h"
#include "../loops/sparse-rows.h"
#include "../loops/svm.h"
#include "../loops/signatures.h"
#include "../loops/scan.h"
#include "../loops/centres.h"
#include "../loops/rounded.h"
#include "../loops/table.h"
#include "../loops/probe.h"
#include "../loops/search.h"
}  // namespace

void defineLoops(napi_env env, napi_value loops) {
  define<matmul>(env, loops, "matmul");
  define<pairScores>(env, loops, "pairScores");
  define<weightedSums>(env, loops, "weightedSums");
  define<updateRows>(env, loops, "updateRows");
  define<activate>(env, loops, "activate");
  define<dropout>(env, loops, "dropout");
  define<keepBest>(env, loops, "keepBest");
  define<sparseDots>(env, loops, "sparseDots");
  define<searchPostings>(env, loops, "searchPostings");
  define<fitSvms>(env, loops, "fitSvms");
  define<hadamard>(env, loops, "hadamard");
  define<rotate>(env, loops, "rotate");
  define<sign>(env, loops, "sign");
  define<probe>(env, loops, "probe");
  define<roundedScores>(env, loops, "roundedScores");
  define<search>(env, loops, "search");
}

}  // namespace slide::PATH
