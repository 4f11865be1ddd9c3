"""MATLAB code, and the value of x after it. tests/long/against_octave.py checks the values."""

SNIPPETS = {
    "x = [1 -2, 1 - 2, 1-2, -2^2, 2^-1, 1 +2]": [[1, -2, -1, -1, -4, 0.5, 1, 2]],
    "x = [2^3^2 (1+2)*3 1./4 1.^2 1d2]": [[64, 9, 0.25, 1, 100]],
    "x = [1:3; 6:-2:2]'": [[1, 6], [2, 4], [3, 2]],
    "x = find([0 3 0 4] > 1 & ~0)": [[2, 4]],
    "x = [size(ones(2, 3), 2) round(-2.5) zeros(1, 0)]": [[3, -3]],
    "x = [1; 2] * [3 4] * [1; 1]": [[7], [14]],
    "x = 0; for k = [1 2; 3 4], x = x + k(2); end": [[7]],
    "x = []; for (k = 1:9) if k == 2, continue; elseif k > 4, break; end, x(end+1) = k; end": [
        [1, 3, 4]
    ],
    "x = 5; for k = 1:0, x = 1; end": [[5]],
    "a = [1 2]; x = a; for k = a, a(2) = 9; x(k) = x(k) + k; end": [[2, 4]],
    "z = 1 / (3 + 4i); x = [real(z) imag(z') abs(z) imag(z.') imag(j * 2)]": [
        [0.12, 0.16, 0.2, -0.16, 2]
    ],
    "x = [sqrt(-4) (-8)^(1/3) 2i*2i complex(1, 2)]": [[2j, 1 + 3**0.5 * 1j, -4, 1 + 2j]],
    "a = [1 5; 4 2; 3 3]; x = [length(a) numel(a) sum(a) sum(a(:)) max(a) min(a, [], 2)']": [
        [3, 6, 8, 10, 18, 4, 5, 1, 2, 3]
    ],
    "x = [max([1 NaN 3], 2) mean([1 2 6]) prod([2 3]) cumsum([1 2]) sum([]) any([0 1])]": [
        [2, 2, 3, 3, 6, 1, 3, 0, 1]
    ],
    "x = [repmat([1 2], 2, 2); reshape(1:8, [], 4)]": [
        [1, 2, 1, 2],
        [1, 2, 1, 2],
        [1, 3, 5, 7],
        [2, 4, 6, 8],
    ],
    "s.a.b = 1; t = s; t.a.b = 2; x = [isfield(s, 'a') isfield(s, 'b') s.a.b t.a.b]": [
        [1, 0, 1, 2]
    ],
    "s = struct('a', 3); x = isfield(s, 'b') && s.b > 0 || s.a == 3": [[1]],
    "x = [5 6 7]; k = x > 6; k(1) = true; x(k) = 0": [[0, 6, 0]],
    "x = [5 6 7]; k = false(1, 3); k([2 3]) = true; x = x([k(1:2) false])": [[6]],
    "x = [1 5; 4 2]; x(x > 3) = [7 8]; x = [x; x(x > 3)']": [[1, 8], [7, 2], [7, 8]],
    "a = [4; 5; 6]; b = [4 5; 6 7]; x = [a([1 3])' b([1 4])]": [[4, 6, 4, 7]],
    "x = 1:5; x([1 3]) = []; x(5) = 1": [[2, 4, 5, 0, 1]],
    "x(:, 2) = [1 2 3]": [[0, 1], [0, 2], [0, 3]],
    "[m, n] = size(zeros([2 3])); x = [m n size(eye(2)) isempty([]) nnz([0 2])]": [
        [2, 3, 2, 2, 1, 1]
    ],
    "x = [mod(-1, 3) rem(-1, 3) mod(2, 0) fix(-1.5) tand(45) linspace(0, 1, 3)]": [
        [2, -1, 2, -1, 1, 0, 0.5, 1]
    ],
    "x = [sort([3 1]) unique([2 2 1]) ismember([1 5], [5 6]) diag([1 2; 3 4])']": [
        [1, 3, 1, 2, 0, 1, 1, 4]
    ],
    "y = 1; clear y; format long; x = 2; fprintf('%d; 50%%\\n', x); disp 'a; b'; x = x + 1": [[3]],
    "c = {'a', 'b'; 'c', 'd'; 'e', 'f'}; x = [numel(c) length(c) strcmp('a', 'a')]": [[6, 3, 1]],
}
