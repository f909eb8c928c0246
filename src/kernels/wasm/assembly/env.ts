/** Memory with any contents, which the host takes back when the kernel returns. */
export declare function borrow(bytes: usize): usize;
