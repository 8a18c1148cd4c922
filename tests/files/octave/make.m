% Writes the files in this folder: octave make.m
% Entry k of each array, counted down the columns, is k / 8 + i * (offset - k) / 16.
1;
function values = ramp(offset, varargin)
  k = reshape(1:prod([varargin{:}]), varargin{:});
  values = k / 8 + 1i * (offset - k) / 16;
end

save_header_format_string("# Created by Octave");
H = ramp(1, 3, 2, 4);  G = ramp(2, 2, 3, 4);  D = ramp(3, 2, 2, 4);
% The rest of a workspace. The struct's fields must not be taken for the channel.
Frequency = 28;  title = "office";  settings.H = [1 2 3];  settings.inner.G = {1, "two"};
notes = {1, struct("D", 5)};  steps = 1:4;  gain = @(x) x * Frequency;  mask = sparse(eye(2));
names = {"settings", "H", "notes", "G", "steps", "mask", "D", "Frequency", "title"};
save("text.mat", "gain", names{:});
save("-v6", "v6.mat", names{:});
save("-v7", "v7.mat", names{:});
save("-hdf5", "hdf5.mat", "H", "G", "D", "Frequency");
save("-binary", "binary.mat", "H", "G", "D");
save("-v7", "struct.mat", "settings");

Hui = single(H(:, :, 1));  Hir = real(G(:, :, 1));  Hur = 2 * eye(2);
save("one_text.mat", "Hui", "Hir", "Hur");
save("-v7", "one_v7.mat", "Hui", "Hir", "Hur");

D = [];
save("blocked_text.mat", "H", "G", "D");
save("-v7", "blocked_v7.mat", "H", "G", "D");
save("-hdf5", "blocked_hdf5.mat", "H", "G", "D");

phases_deg = int16([0 90 180; 270 45 -45]);
save("phases_text.mat", "phases_deg");
