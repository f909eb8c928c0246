/** Follows an output back to the product that it comes from, through each branch of any `If`. */
import { constantOf, isStored, requireConstant } from './constants.js';
import { quote } from './files.js';
import type { Graph, Node, Value } from './graph.js';
import { type Product, productOf } from './products.js';
import { type Operation, type Recipe, recipeOf } from './recipe.js';
import { UnknownHeadError } from './types.js';
import {
  checkSignature,
  checkUnshared,
  inputOf,
  keepsValues,
  unknownUse,
  type Walk,
} from './walk.js';

/** An output of a graph that is to give the head's input in place of logits. */
export interface Cut {
  graph: Graph;
  output: Graph['outputs'][number];
  /** The head's input, or the output of an `If` that will be that once its branches are cut. */
  source: Value;
  throughIf: boolean;
}

export interface Trace {
  /** The first is that of the outermost graph. */
  cuts: Cut[];
  /** One for each way through the branches. */
  recipes: Recipe[];
  /** That of the first recipe. */
  product: Product;
}

/** What a node does to the scores, and which of its inputs they are. Undefined if we cannot say. */
function stepBack(walk: Walk, node: Node): { scores: Value; operations: Operation[] } | undefined {
  const { operator } = node;
  if (keepsValues(node)) return { scores: inputOf(node, 0), operations: [] };
  switch (operator) {
    case 'Relu':
    case 'Sigmoid':
    case 'Softsign':
    case 'Tanh':
      return { scores: inputOf(node, 0), operations: [{ operator }] };
    case 'Clip': {
      const operations = (['Max', 'Min'] as const).flatMap((operator, i) => {
        const bound = node.inputs[1 + i];
        return bound ? [{ operator, operand: requireConstant(walk, bound).matrix }] : [];
      });
      return { scores: inputOf(node, 0), operations };
    }
    case 'Add':
    case 'Mul':
    case 'Sub':
    case 'Div':
      for (const side of operator === 'Add' || operator === 'Mul' ? [1, 0] : [1]) {
        const operand = constantOf(walk, inputOf(node, side))?.matrix;
        if (!operand) continue;
        const operation: Operation =
          operator === 'Sub' ? { operator: 'Add', operand, factor: -1 } : { operator, operand };
        return { scores: inputOf(node, 1 - side), operations: [operation] };
      }
  }
  return undefined;
}

/** `later` has the operations that enclosing graphs apply to the output. */
export function trace(
  walk: Walk,
  graph: Graph,
  output: Cut['output'],
  later: Operation[] = [],
): Trace {
  for (let { value } = output; ;) {
    const node = walk.makerOf(value);
    if (!node) throw new UnknownHeadError('operator', `${quote(value.name)} is not computed`);
    checkUnshared(value);

    if (node.operator === 'If') {
      checkSignature(node);
      const index = node.outputs.indexOf(value);
      const branches = node.graphs.map((inner) => inner.graph);
      if (branches.length !== 2 || branches.some(({ outputs }) => !outputs[index])) {
        throw node.message.damaged(`the If that gives ${quote(value.name)} lacks a branch for it`);
      }
      const traces = branches.map((branch) => trace(walk, branch, branch.outputs[index], later));
      return {
        cuts: [{ graph, output, source: value, throughIf: true }, ...traces.flatMap((t) => t.cuts)],
        recipes: traces.flatMap(({ recipes }) => recipes),
        product: traces[0].product,
      };
    }

    const product = productOf(walk, node);
    if (product) {
      checkSignature(node);
      if (isStored(walk, product.hidden)) throw unknownUse(node, 'has no input that varies');
      return {
        cuts: [{ graph, output, source: product.hidden, throughIf: false }],
        recipes: [recipeOf(product.weights, [...product.operations, ...later])],
        product,
      };
    }

    const step = stepBack(walk, node);
    if (!step) {
      throw unknownUse(node, `gives ${quote(value.name)}, and is no product, bias or cap`);
    }
    checkSignature(node);
    later = [...step.operations, ...later];
    value = step.scores;
  }
}
