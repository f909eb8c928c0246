/** Finds an output's head by walking back from it through the graph, as the converter wrote it. */

import type * as tf from '@tensorflow/tfjs';
import { floatsOf } from '../lazy-tensor.js';
import { readoutOf, type Step } from '../readout.js';
import type { Head, ShapeChange, Term } from './head.js';

interface Attribute {
  b?: boolean;
  /** Strings are in base64, and integers may be strings. */
  s?: string;
  list?: { s?: string[]; i?: (number | string)[] };
}

/** A node of `modelTopology`. */
export interface GraphNode {
  name: string;
  op: string;
  input?: string[];
  attr?: Record<string, Attribute>;
}

const COPIES = ['Identity', 'StopGradient', 'Snapshot'];
const ACTIVATIONS: Record<string, 'softmax' | 'logSoftmax' | 'sigmoid'> = {
  Softmax: 'softmax',
  LogSoftmax: 'logSoftmax',
  Sigmoid: 'sigmoid',
};
const TERMS: Record<string, Term['op']> = {
  BiasAdd: 'add',
  Add: 'add',
  AddV2: 'add',
  Sub: 'subtract',
  Mul: 'multiply',
  RealDiv: 'divide',
  Div: 'divide',
};

/** The head of output number `position`, or the reason why it has none. */
export function findHead(
  model: tf.GraphModel,
  nodes: GraphNode[],
  position: number,
): Head | { reason: string } {
  const graph = new Graph(model, nodes);
  const terms: Term[] = [];
  const shapeChanges: ShapeChange[] = [];
  /** The activation and all after it. */
  const steps: Step[] = [];
  let node = graph.node(model.outputs[position].name);
  const blocked = (): { reason: string } => ({
    reason: `It comes from ${node.op} ${node.name}, not from a MatMul by constant weights.`,
  });

  const passActivation = (activation: Step): boolean => {
    // The terms met so far come after this activation, so they cannot join the neurons.
    const lines = terms.splice(0).map((term) => graph.line(term));
    if (steps.length > 0 || !lines.every((line) => line !== undefined)) return false;
    steps.push(activation, ...lines);
    return true;
  };

  let product = graph.product(node);
  while (!product) {
    const [first, second] = inputsOf(node);
    let next = first;
    const isLogOfSoftmax = node.op === 'Log' && graph.node(first).op === 'Softmax';
    if (node.op in ACTIVATIONS || isLogOfSoftmax) {
      if (!passActivation(ACTIVATIONS[node.op] ?? 'logSoftmax')) return blocked();
      if (isLogOfSoftmax) [next] = inputsOf(graph.node(first));
    } else if (node.op in TERMS) {
      const op = TERMS[node.op];
      const swapped = (op === 'add' || op === 'multiply') && !graph.constant(second);
      const weight = graph.constant(swapped ? first : second);
      if (!weight) return blocked();
      terms.unshift({ op, weight });
      if (swapped) next = second;
    } else if (node.op === 'Reshape') {
      shapeChanges.unshift({ reshape: second });
    } else if (node.op === 'Squeeze') {
      shapeChanges.unshift({ squeeze: node.attr?.squeeze_dims?.list?.i?.map(Number) ?? [] });
    } else {
      return blocked();
    }
    node = graph.node(next);
    product = graph.product(node);
  }

  if (fusedOps(node).includes('sigmoid') && !passActivation('sigmoid')) return blocked();
  const { bias, ...parts } = product;
  if (bias) terms.unshift({ op: 'add', weight: bias });
  const units = graph.tensor(parts.kernel).shape[parts.transposed ? 0 : 1];
  const misfit = terms.find(({ weight }) => {
    const { size, shape, rank } = graph.tensor(weight);
    return rank > 2 || (size !== 1 && (size !== units || shape.at(-1) !== units));
  });
  if (misfit) return { reason: `The constant ${misfit.weight} is not one number a unit.` };
  const output = model.outputNodes[position];
  return { output, matMul: node.name, ...parts, terms, shapeChanges, readout: readoutOf(steps)! };
}

/** The inputs that carry values. One that starts with ^ only orders the nodes. */
function inputsOf(node: GraphNode): string[] {
  return node.input?.filter((name) => !name.startsWith('^')) ?? [];
}

class Graph {
  readonly #nodes: Map<string, GraphNode>;

  constructor(
    private readonly model: tf.GraphModel,
    nodes: GraphNode[],
  ) {
    this.#nodes = new Map(nodes.map((node) => [node.name, node]));
  }

  /** The node that computes a tensor, past those that only copy it. */
  node(tensorName: string): GraphNode {
    const node = this.#nodes.get(tensorName.split(':')[0])!;
    return COPIES.includes(node.op) ? this.node(inputsOf(node)[0]) : node;
  }

  /** The name of the float weight that a tensor is, if it is one. */
  constant(tensorName: string): string | undefined {
    const { op, name } = this.node(tensorName);
    return op === 'Const' && this.model.weights[name]?.[0].dtype === 'float32' ? name : undefined;
  }

  tensor(weight: string): tf.Tensor {
    return this.model.weights[weight][0];
  }

  /** A term as a step that keeps the order of its input, if it is one. */
  line({ op, weight }: Term): Step | undefined {
    const tensor = this.tensor(weight);
    if (tensor.size !== 1) return undefined;
    const [value] = floatsOf(tensor);
    if (op === 'add' || op === 'subtract')
      return { scale: 1, offset: op === 'add' ? value : -value };
    return value > 0 ? { scale: op === 'multiply' ? value : 1 / value, offset: 0 } : undefined;
  }

  /** The parts of a node that multiplies rows by a constant matrix, and perhaps adds a bias. */
  product(
    node: GraphNode,
  ): (Pick<Head, 'features' | 'kernel' | 'transposed'> & { bias?: string }) | undefined {
    let transposed = transposesKernel(node);
    if (transposed === undefined) return undefined;
    const [features, second, third] = inputsOf(node);
    let source = this.node(second);
    if (source.op === 'Transpose') {
      const [matrix, order] = inputsOf(source);
      const axes = this.model.weights[this.node(order).name]?.[0].dataSync();
      if (String(axes) !== '1,0') return undefined;
      source = this.node(matrix);
      transposed = !transposed;
    }
    const kernel = this.constant(source.name);
    const bias = third && this.constant(third);
    if (!kernel || this.tensor(kernel).rank !== 2 || (third && !bias)) return undefined;
    return { features, kernel, transposed, bias };
  }
}

/** What the converter has merged into a product, in lower case, as TF.js reads it. */
function fusedOps({ attr }: GraphNode): string[] {
  return attr?.fused_ops?.list?.s?.map((name) => atob(name).toLowerCase()) ?? [];
}

/** For a product of rows and a matrix, whether it transposes the matrix. Undefined for other nodes. */
function transposesKernel(node: GraphNode): boolean | undefined {
  const { op, attr = {} } = node;
  if (op === 'Einsum') {
    const equation = atob(attr.equation?.s ?? '').replaceAll(' ', '');
    const [, , input, matrix, unit] = /^(.*)(\w),(\w\w)->\1(\w)$/.exec(equation) ?? [];
    if (!matrix || input === unit) return undefined;
    return matrix === input + unit ? false : matrix === unit + input ? true : undefined;
  }
  const isProduct =
    /^(MatMul|BatchMatMul(V2)?)$/.test(op) ||
    (op === '_FusedMatMul' && /^biasadd(,sigmoid)?$/.test(String(fusedOps(node))));
  if (!isProduct || attr.transpose_a?.b || attr.adj_x?.b) return undefined;
  return Boolean(attr.transpose_b?.b || attr.adj_y?.b);
}
